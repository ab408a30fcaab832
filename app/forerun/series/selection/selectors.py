"""Selectors, and finding the series that they select."""

import re
from collections.abc import Generator, Mapping
from contextlib import closing
from itertools import islice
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
    holds_words,
)
from forerun.series.selection.matchers import DESCRIPTION, MatchText, parse_match
from forerun.series.tables import series, tags
from forerun_models import MAX_FLEET

# A filter's matches are counted up to this many, to find the narrowest. It only bounds time.
_MOST_COUNTED = 2_000
# Series that are read at a time. This only bounds memory.
_READ_AT_ONCE = 2_000


class Selector(Strict):
    tags: dict[Text, Text] = Field({}, max_length=100, description="A series must have them all.")
    prefix: Text = Field("", description="And its name must begin with this, as in `pump.temp`.")
    search: Text = Field(
        "",
        exclude_if=lambda words: not words,
        description="And its name must hold all these words, in either case.",
    )
    match: MatchText = Field("", exclude_if=lambda text: not text, description=DESCRIPTION)

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.tags or self.prefix or self.search.strip() or self.match):
            raise ValueError(
                'give `tags`, `prefix`, `search` or `match`, as in {"tags": {"site": "north"}}'
            )
        return self

    def accepts(self, name: str, own_tags: Mapping[str, str]) -> bool:
        """Whether it selects the series that has this name and these tags."""
        return (
            name.startswith(self.prefix)
            and self.tags.items() <= own_tags.items()
            and holds_words(name, self.search)
            and (not self.match or parse_match(self.match).accepts(name, own_tags))
        )


class TaggedQuery(SearchQuery):
    tag: list[Annotated[Text, Field(pattern="=")]] = Field(
        [], max_length=20, description="Only series with this tag, as in `site=north`. Repeatable."
    )

    def tagged(self) -> list[sa.ColumnElement[bool]]:
        pairs = [tag.split("=", 1) for tag in self.tag]
        return [
            *(series.c.id.in_(_holders(*pair)) for pair in pairs[:1]),
            *(_has_tag(*pair) for pair in pairs[1:]),
        ]


def _holders(key: str, value: str) -> sa.Select[int]:
    return sa.select(tags.c.series_id).filter_by(key=key, value=value)


def _has_tag(key: str, value: str) -> sa.ColumnElement[bool]:
    """Test a series that was found otherwise. With EXISTS, Postgres would plan a join for each."""
    own = sa.select(tags.c.value).filter_by(series_id=series.c.id, key=key)
    return own.correlate(series).scalar_subquery() == value


def _has_prefix(connection: sa.Connection, prefix: str) -> sa.ColumnElement[bool]:
    """In the form for which each database uses an index. LIKE would ignore the case on SQLite."""
    if connection.dialect.name == "sqlite":
        return series.c.name.bool_op("GLOB")(re.sub(r"[*?[]", r"[\g<0>]", prefix) + "*")
    return series.c.name.startswith(prefix, autoescape=True)


def _filters(connection: sa.Connection, chosen: Selector) -> list[sa.ColumnElement[bool]]:
    """Start from the prefix or the rarest tag, since a tag such as `env=prod` may be on all."""
    prefix, wanted = chosen.prefix, chosen.tags
    if chosen.match:
        match = parse_match(chosen.match)
        indexed = {k: v for k, v in match.tags.items() if max(len(k), len(v)) <= MAX_NAME_LENGTH}
        prefix, wanted = max(prefix, match.name, key=len), indexed | wanted
    filters = [_has_prefix(connection, prefix)] if prefix else []
    starts: dict[str | None, sa.Select[int]] = {}
    if filters:
        starts[None] = sa.select(series.c.id).where(*filters)
    starts |= {key: _holders(key, value) for key, value in wanted.items()}

    def count(start: str | None) -> int:
        some = starts[start].limit(_MOST_COUNTED).subquery()
        return connection.execute(sa.select(sa.func.count()).select_from(some)).scalar_one()

    first = min(starts, key=count) if len(starts) > 1 else next(iter(starts), None)
    for key, value in wanted.items():
        filters.append(series.c.id.in_(starts[key]) if key == first else _has_tag(key, value))
    return [*filters, *holding_words(series.c.name, chosen.search)]


def selected(
    connection: sa.Connection, chosen: Selector, *more: sa.ColumnElement[bool]
) -> Generator[tuple[int, str], None, None]:
    """The id and name of each series that it selects and that passes `more`, in no order.

    The database narrows them by its indexes, and a `match` is then tested here.
    """
    columns = series.c["id", "name", "tags"] if chosen.match else series.c["id", "name"]
    query = sa.select(*columns).where(*_filters(connection, chosen), *more)
    with connection.execute(query.execution_options(yield_per=_READ_AT_ONCE)) as rows:
        for row in rows:
            if not chosen.match or chosen.accepts(row.name, row.tags):
                yield row.id, row.name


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
    pairs = "".join(f",{key}={value}" for key, value in chosen.tags.items())
    words = "".join(f"{word}*" for word in chosen.search.split())
    plain = f"{chosen.prefix}*{words}{pairs}"
    parts = [chosen.match] if plain == "*" else [chosen.match, plain]
    return " ".join(filter(None, parts))[:MAX_NAME_LENGTH]


def covers(chosen: str | list[str] | Selector, name: str, own_tags: Mapping[str, str]) -> bool:
    if isinstance(chosen, Selector):
        return chosen.accepts(name, own_tags)
    return name == chosen if isinstance(chosen, str) else name in chosen


def select(connection: sa.Connection, chosen: str | list[str] | Selector) -> list[str]:
    """The names of the selected series. Names that were given outright need not exist."""
    if not isinstance(chosen, Selector):
        return [chosen] if isinstance(chosen, str) else list(dict.fromkeys(chosen))
    # Sort here, since ORDER BY would tempt the planner to walk through every series by its id.
    with closing(selected(connection, chosen)) as found:
        names = [name for _, name in sorted(islice(found, MAX_FLEET + 1))]
    if len(names) > MAX_FLEET:
        raise InvalidError(f"`series` selects more than {MAX_FLEET:,} series. Narrow it.")
    if not names:
        raise NotFoundError(
            f"No series matches {quote(describe_selection(chosen))}. GET /v1/series shows "
            "their tags."
        )
    return names
