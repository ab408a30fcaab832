"""Finding and reading the time column of a table."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from forerun.base.errors import InvalidError, quote
from forerun.base.times import FIRST_YEAR, LAST_YEAR, MAX_SAMPLE, SECOND, Ints
from forerun.ingest.csv_table import Table

_TIME_NAME = re.compile(r"_?(time|timestamp|datetime|date|date.time|ts|epoch|year)( *[(\[].*)?")
_SAMPLE_NAME = re.compile(r"sample|index|step|t|n")
_LOOKS_LIKE_TIME = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|^\d{1,2}:\d\d"
_ISO = (
    r"^(?<year>\d{4})[-/](?<month>\d\d?)(?:[-/](?<day>\d\d?)"
    r"(?:[Tt ]+(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?"
    r" ?(?<zone>[Zz]|UTC|(?<sign>[-+])(?<hours>\d\d):?(?<minutes>\d\d)?)?)?)?$"
)
# Unix times from 1973 to 2128, which no sample number is likely to be, in each unit.
_EPOCH_UNITS = {"seconds": SECOND, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}


@dataclass(frozen=True)
class TimeColumn:
    name: str | None
    times: Ints
    clock: bool
    timezone: str | None = None
    warnings: tuple[str, ...] = ()


def read_times(table: Table, named: str | None, timezone: str | None) -> TimeColumn:
    name = named or _find(table)
    if name is None:
        warning = "No time column was found, so rows are numbered from 0. See `time_column`."
        return TimeColumn(None, np.arange(table.cells.height), False, warnings=(warning,))
    if name not in table.cells.columns:
        raise InvalidError(
            f"`time_column` is {quote(name)}, and the columns are {quote(table.cells.columns)}."
        )
    text = table.cells[name]
    if text.has_nulls():
        raise table.fault(name, text.is_null(), "is empty. Every row needs a time.")
    numbers = text.cast(pl.Int64, strict=False)
    if numbers.has_nulls():
        return _from_text(table, name, text, timezone)
    low, high = int(numbers.to_numpy().min()), int(numbers.to_numpy().max())
    if "year" in name.lower():
        return _from_text(table, name, text + "-01", timezone or "UTC")
    for unit, size in _EPOCH_UNITS.items():
        if low * size >= 10**17 and high * size < 5 * 10**18:
            warning = f"Column {quote(name)} was read as Unix time in {unit}."
            return TimeColumn(name, numbers.to_numpy() * size, True, warnings=(warning,))
    if max(-low, high) > MAX_SAMPLE or "date" in name.lower():
        raise InvalidError(
            f"Column {quote(name)} holds numbers, such as {high}, that are not Unix times. Write "
            "its times as 2026-03-01T12:00:00Z."
        )
    warning = f"Column {quote(name)} was read as sample numbers, so the series have no clock."
    return TimeColumn(name, numbers.to_numpy(), False, warnings=(warning,))


def _find(table: Table) -> str | None:
    """A column that holds times, else one that is named for them."""
    head = table.cells.head(100)
    by_content = [c.name for c in head if c.str.contains(_LOOKS_LIKE_TIME).any()]
    by_name = [name for name in head.columns if _TIME_NAME.fullmatch(name.lower())]
    found = by_content or by_name
    if len(found) > 1:
        raise InvalidError(
            f"Columns {quote(found)} could each be the time. Name one with `time_column`, or join "
            "them into one ISO 8601 column."
        )
    first = head.columns[0]
    if not found and head.width > 1 and _SAMPLE_NAME.fullmatch(first.lower()):
        return first
    return found[0] if found else None


def _from_text(table: Table, name: str, text: pl.Series, timezone: str | None) -> TimeColumn:
    parts = text.str.extract_groups(_ISO).struct.unnest()

    def number(part: str, default: int = 0) -> pl.Expr:
        return pl.col(part).cast(pl.Int64, strict=False).fill_null(default)

    def digits(part: str, default: str) -> pl.Expr:
        return pl.col(part).fill_null(default)

    day = pl.format("{}-{}-{}", "year", "month", digits("day", "1"))
    clock = pl.format("{}:{}:{}", digits("hour", "0"), digits("minute", "0"), digits("second", "0"))
    wall, ahead, fraction, in_range = parts.select(
        wall=pl.format("{} {}", day, clock).str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False),
        ahead=(number("hours") * 3600 + number("minutes") * 60)
        * pl.when(pl.col("sign") == "-").then(-1).otherwise(1),
        fraction=digits("fraction", "")
        .str.slice(0, 9)
        .str.pad_end(9, "0")
        .cast(pl.Int64, strict=False),
        in_range=number("year").is_between(FIRST_YEAR, LAST_YEAR),
    )
    unread = wall.is_null() | fraction.is_null() | (ahead.abs() >= 86_400)
    if unread.any():
        raise table.fault(
            name,
            unread,
            "is not an ISO 8601 time such as 2026-03-01T12:00:00Z. The first row must be the "
            "header, and each row under it must be readings, with the year first.",
        )
    if not in_range.all():
        raise table.fault(name, ~in_range, f"is outside the years {FIRST_YEAR} to {LAST_YEAR}.")
    seconds = wall.dt.epoch("s").to_numpy() - ahead.to_numpy()
    times = seconds * SECOND + fraction.to_numpy()
    local = parts["zone"].is_null().to_numpy()
    if not local.any():
        return TimeColumn(name, times, True)
    if timezone is None:
        warning = "Times with no zone were read as UTC. Set `timezone` if they are local."
        return TimeColumn(name, times, True, warnings=(warning,))
    times = np.where(local, _localise(table, name, wall, times, local, timezone), times)
    return TimeColumn(name, times, True, None if timezone == "UTC" else timezone)


def _localise(
    table: Table, name: str, wall: pl.Series, as_utc: Ints, local: NDArray[np.bool_], timezone: str
) -> Ints:
    """Wall-clock times in UTC. In the hour that comes twice, the order of the rows tells which."""
    earlier, later = (
        wall.dt.replace_time_zone(timezone, ambiguous=side, non_existent="null").dt.epoch("s")
        for side in ("earliest", "latest")
    )
    skipped = earlier.is_null() & pl.Series(local)
    if skipped.any():
        raise table.fault(
            name, skipped, f"does not exist in {timezone}: the clocks skipped it. Check `timezone`."
        )
    naive = wall.dt.epoch("s")
    first, second = ((side - naive).fill_null(0).to_numpy() * SECOND for side in (earlier, later))
    shift: Ints = first.copy()
    twice = np.flatnonzero((first != second) & local)[:: 1 if as_utc[0] <= as_utc[-1] else -1]
    for night in np.split(
        twice, np.flatnonzero(np.abs(np.diff(as_utc[twice])) > 7200 * SECOND) + 1
    ):
        turns = np.diff(as_utc[night])
        back = np.flatnonzero(turns < 0 if (turns < 0).any() else turns == 0)
        if len(back):
            shift[night[back[0] + 1 :]] = second[night[back[0] + 1 :]]
    return as_utc + shift
