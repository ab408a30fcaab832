"""Naming several series at once: by a list, or by their names and tags."""

import json
from typing import Annotated, Self

import sqlalchemy as sa
from pydantic import Discriminator, Field, Tag, model_validator

from forerun.base.errors import InvalidError, NotFoundError, quote
from forerun.base.fields import (
    MAX_NAME_LENGTH,
    SearchQuery,
    SeriesName,
    Strict,
    Text,
    holding_words,
)
from forerun.series.tables import series
from forerun_models import MAX_FLEET


class Selector(Strict):
    tags: dict[Text, Text] = Field({}, max_length=100, description="A series must have them all.")
    prefix: Text = Field("", description="And its name must begin with this, as in `pump.temp`.")
    search: Text = Field(
        "",
        exclude_if=lambda words: not words,
        description="And its name must hold all these words, in either case.",
    )

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.tags or self.prefix or self.search.strip()):
            raise ValueError(
                'give `tags`, a `prefix` or a `search`, as in {"tags": {"site": "north"}}'
            )
        return self


class TaggedQuery(SearchQuery):
    tag: list[Annotated[Text, Field(pattern="=")]] = Field(
        [], max_length=20, description="Only series with this tag, as in `site=north`. Repeatable."
    )

    def tagged(self) -> list[sa.ColumnElement[bool]]:
        return [_has_tag(*tag.split("=", 1)) for tag in self.tag]


def _has_tag(key: str, value: str) -> sa.ColumnElement[bool]:
    """Look in the JSON's text, because SQLite and Postgres look up keys differently. LIKE would
    ignore the case on SQLite."""
    text, pair = sa.cast(series.c.tags, sa.Text), json.dumps({key: value})[1:-1]
    return sa.or_(*(sa.func.replace(text, before + pair, "") != text for before in ("{", ", ")))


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
    words = "".join(f"{word}*" for word in chosen.search.split())
    return f"{chosen.prefix}*{words}{tags}"[:MAX_NAME_LENGTH]


def select(connection: sa.Connection, chosen: str | list[str] | Selector) -> list[str]:
    """The names of the selected series. Names that were given outright need not exist."""
    if not isinstance(chosen, Selector):
        return [chosen] if isinstance(chosen, str) else list(dict.fromkeys(chosen))
    query = sa.select(series.c.name).where(
        sa.func.substr(series.c.name, 1, len(chosen.prefix)) == chosen.prefix,
        *(_has_tag(*tag) for tag in chosen.tags.items()),
        *holding_words(series.c.name, chosen.search),
    )
    names = list(connection.scalars(query.order_by(series.c.id).limit(MAX_FLEET + 1)))
    if len(names) > MAX_FLEET:
        raise InvalidError(f"`series` selects more than {MAX_FLEET:,} series. Narrow it.")
    if not names:
        raise NotFoundError(
            f"No series matches {quote(describe_selection(chosen))}. GET /v1/series shows "
            "their tags."
        )
    return names
