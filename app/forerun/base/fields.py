"""Field types, paging and CSV helpers that the routes share."""

import re
from typing import Annotated, Any, Generic, Literal, TypeVar

import sqlalchemy as sa
from fastapi import Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from forerun.base.database import Row
from forerun.base.times import Time, zone_names

# Characters. This only bounds size.
MAX_NAME_LENGTH = 500
# The largest value of an INTEGER column in Postgres.
MAX_ID = 2**31 - 1
# A spreadsheet runs a cell that begins with one of these as a formula.
FORMULA_MARKS = ("=", "+", "-", "@")


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("text cannot hold a NUL character")
    return text


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("a name cannot be blank")
    return text


def _slug(text: str) -> str:
    allowed = (
        text.isascii() and text.replace("-", "a").replace("_", "a").replace(".", "a").isalnum()
    )
    if not (allowed and text[0].isalnum()):
        raise ValueError("use letters, digits, '.', '_' and '-', and begin with a letter or digit")
    return text


def _zone(name: str) -> str:
    if name not in zone_names():
        raise ValueError("use an IANA time zone such as Europe/Berlin or UTC")
    return name


def _time(item: object) -> Time:
    if isinstance(item, bool) or not isinstance(item, str | int):
        raise ValueError("use text, or a whole number for a series without a clock")
    return item


Text = Annotated[str, Field(max_length=MAX_NAME_LENGTH), AfterValidator(_storable)]
SeriesName = Annotated[Text, AfterValidator(_not_blank)]
ModelName = Annotated[
    str,
    Field(max_length=100, json_schema_extra={"pattern": "^[A-Za-z0-9][A-Za-z0-9._-]*$"}),
    AfterValidator(_slug),
]
ZoneName = Annotated[str, AfterValidator(_zone)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Count = Annotated[int, Field(strict=True, ge=1, le=MAX_ID)]
TextOrInteger = Annotated[
    Time,
    PlainValidator(_time),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "integer"}]}),
]
Format = Literal["json", "csv"]
CSV_REPLY: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


class Strict(BaseModel):
    """A body or a query. An unknown field is refused, since a misspelt one would be ignored."""

    model_config = ConfigDict(extra="forbid")


class PageQuery(Strict):
    limit: int = Field(100, ge=1, le=1_000, description="Items in a page.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,9}$", description="A page's `next`.")

    def rows(
        self,
        connection: sa.Connection,
        query: sa.Select[*tuple[Any, ...]],
        key: sa.Column[int],
        newest_first: bool = False,
    ) -> tuple[list[Row], str | None]:
        """One page of `query` in the order of `key`, and the cursor of the next."""
        if self.cursor is not None:
            query = query.where(key < int(self.cursor) if newest_first else key > int(self.cursor))
        query = query.order_by(key.desc() if newest_first else key).limit(self.limit + 1)
        rows = list(connection.execute(query))
        more = len(rows) > self.limit
        return rows[: self.limit], str(rows[-2]._mapping[key]) if more else None


class SearchQuery(PageQuery):
    search: Text = Field("", description="Only names that hold all these words, in either case.")

    def matching(self, name: sa.Column[str]) -> list[sa.ColumnElement[bool]]:
        return holding_words(name, self.search)


def holding_words(name: sa.Column[str], words: str) -> list[sa.ColumnElement[bool]]:
    """A filter for each word, spelt in both cases since a database may fold only ASCII."""
    return [name.regexp_match(pattern) for pattern in _word_patterns(words)]


def holds_words(name: str, words: str) -> bool:
    """The same test of a name at hand."""
    return all(re.search(pattern, name) for pattern in _word_patterns(words))


def _word_patterns(words: str) -> list[str]:
    return ["".join(map(_in_either_case, word)) for word in dict.fromkeys(words.split())]


def _in_either_case(letter: str) -> str:
    return f"(?:{'|'.join(sorted(map(re.escape, {letter, letter.lower(), letter.upper()})))})"


Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(None, description="Send as `cursor` for the next page.")


def wants_csv(request: Request, asked: Format | None) -> bool:
    return asked == "csv" if asked else request.headers.get("accept", "").startswith("text/csv")


def spreadsheet_text(text: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula. The importer removes the apostrophe.

    It is quoted so that it stays one cell where the list separator is not a comma.
    """
    guard = "'" if text.lstrip("' \t\r\n")[:1] in FORMULA_MARKS else ""
    return '"' + (guard + text).replace('"', '""') + '"'
