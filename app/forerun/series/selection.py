"""Naming several series at once: by a list, or by their tags."""

import json
from typing import Annotated, Self

import sqlalchemy as sa
from pydantic import Discriminator, Field, Tag, model_validator

from forerun.base.errors import InvalidError, NotFoundError, quote
from forerun.base.fields import MAX_NAME_LENGTH, SeriesName, Strict, Text
from forerun.series.tables import series
from forerun_models import MAX_FLEET


class Selector(Strict):
    tags: dict[Text, Text] = Field({}, max_length=100, description="A series must have them all.")
    prefix: Text = Field("", description="And its name must begin with this, as in `pump.temp`.")

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.tags or self.prefix):
            raise ValueError('give `tags` or a `prefix`, as in {"tags": {"site": "north"}}')
        return self


def _union_tag(given: object) -> str:
    if isinstance(given, list):
        return "<list>"
    return "<tags>" if isinstance(given, dict | Selector) else "<one>"


Selection = Annotated[
    Annotated[SeriesName, Tag("<one>")]
    | Annotated[
        list[SeriesName], Field(min_length=1, max_length=MAX_FLEET, fail_fast=True), Tag("<list>")
    ]
    | Annotated[Selector, Tag("<tags>")],
    Discriminator(_union_tag),
]


def describe_selection(chosen: str | list[str] | Selector) -> str:
    """The name of one series, or a short description of several."""
    if isinstance(chosen, str):
        return chosen
    if isinstance(chosen, list):
        return f"{chosen[0][:400]} and {len(chosen) - 1} more" if len(chosen) > 1 else chosen[0]
    tags = "".join(f",{key}={value}" for key, value in chosen.tags.items())
    return f"{chosen.prefix}*{tags}"[:MAX_NAME_LENGTH]


def select(connection: sa.Connection, chosen: str | list[str] | Selector) -> list[str]:
    """The names of the selected series. Names that were given outright need not exist."""
    if not isinstance(chosen, Selector):
        return [chosen] if isinstance(chosen, str) else list(dict.fromkeys(chosen))
    names = []
    # Narrow by the tags' text in SQL and match exactly in Python, because SQLite and Postgres look
    # up JSON keys differently.
    query = sa.select(series.c.name, series.c.tags).where(
        sa.func.substr(series.c.name, 1, len(chosen.prefix)) == chosen.prefix,
        *(
            sa.cast(series.c.tags, sa.Text).contains(json.dumps(value), autoescape=True)
            for value in chosen.tags.values()
        ),
    )
    with connection.execute(query.order_by(series.c.id).execution_options(yield_per=5_000)) as rows:
        for name, tags in rows:
            if chosen.tags.items() <= tags.items():
                names.append(name)
            if len(names) > MAX_FLEET:
                raise InvalidError(f"`series` selects more than {MAX_FLEET:,} series. Narrow it.")
    if not names:
        raise NotFoundError(
            f"No series matches {quote(describe_selection(chosen))}. GET /v1/series shows "
            "their tags."
        )
    return names
