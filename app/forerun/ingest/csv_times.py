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
_TIME_PART = re.compile(r"month|day|hour|minute|second|doy")
_YEAR_LAST = r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})"
_COMPACT = r"(19|20)[0-9]{2}(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([0-2][0-9]([0-5][0-9]){0,2})?"
_COMPACT_PARTS = r"^(....)(..)(..)(..)(..)(..)$"
_SAMPLE_NAME = re.compile(r"sample|index|step|t|n")
_LOOKS_LIKE_TIME = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|^\d{1,2}:\d\d"
_ISO = (
    r"^(?<year>\d{4})[-/](?<month>\d\d?)(?:[-/](?<day>\d\d?)"
    r"(?:[Tt ]+(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?"
    r" ?(?<zone>[Zz]|UTC|(?<sign>[-+])(?<hours>\d\d):?(?<minutes>[0-5]\d)?)?)?)?$"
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


def read_times(
    table: Table, named: str | None, timezone: str | None, day_first: bool | None
) -> TimeColumn:
    name = named or _find(table)
    if name is None:
        warning = "No time column was found, so rows are numbered from 0. See `time_column`."
        return TimeColumn(None, np.arange(len(table.lines)), False, warnings=(warning,))
    if name not in table.cells:
        raise InvalidError(
            f"`time_column` is {quote(name)}, and the columns are {quote(list(table.cells))}."
        )
    text = table.cells[name]
    if text.has_nulls():
        raise table.fault(name, text.is_null(), "is empty. Every row needs a time.")
    if text.str.contains(f"^{_COMPACT}$").all():
        text = text.str.pad_end(14, "0").str.replace(_COMPACT_PARTS, "$1-$2-$3 $4:$5:$6")
    elif "year" in name.lower() and text.str.contains("^[0-9]{4}$").all():
        text, timezone = text + "-01", timezone or "UTC"
    elif text.str.contains(r"^-?[0-9]+(\.[0-9]*)?$").all():
        return _from_numbers(name, text)
    return _from_text(table, name, _year_first(name, text, day_first), timezone)


def _find(table: Table) -> str | None:
    """A column that holds times, else one that is named for them."""
    names = list(table.cells)
    found = [n for n in names if table.cells[n].head(100).str.contains(_LOOKS_LIKE_TIME).any()]
    if not found:
        found = [name for name in names if _TIME_NAME.fullmatch(name.lower())]
        found += [name for name in names if found and _TIME_PART.fullmatch(name.lower())]
    if len(found) > 1:
        raise InvalidError(
            f"Columns {quote(found)} each hold a time or a part of one. Join them into one ISO "
            "8601 column, or name the whole time with `time_column`."
        )
    if not found and len(names) > 1 and _SAMPLE_NAME.fullmatch(names[0].lower()):
        return names[0]
    return found[0] if found else None


def _from_numbers(name: str, text: pl.Series) -> TimeColumn:
    """Unix times or sample numbers. Decimals are read as digits: a float would lose nanoseconds."""
    whole, decimals = text.str.split_exact(".", 1).struct.unnest()
    numbers = whole.cast(pl.Int64, strict=False)
    billionths = (
        decimals.fill_null("").str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64).to_numpy()
    )
    if not numbers.has_nulls():
        counts = numbers.to_numpy()
        low, high = int(counts.min()), int(counts.max())
        for unit, size in _EPOCH_UNITS.items():
            if low * size >= 10**17 and high * size < 5 * 10**18:
                warning = f"Column {quote(name)} was read as Unix time in {unit}."
                times = counts * size + billionths * size // SECOND
                return TimeColumn(name, times, True, warnings=(warning,))
        if max(-low, high) <= MAX_SAMPLE and not billionths.any() and "date" not in name.lower():
            warning = f"Column {quote(name)} was read as sample numbers, so there is no clock."
            return TimeColumn(name, counts, False, warnings=(warning,))
    raise InvalidError(
        f"Column {quote(name)} holds numbers, such as {text[-1][:30]}, that are not Unix times. "
        "Write its times as 2026-03-01T12:00:00Z, or as whole sample numbers in a column `sample`."
    )


def _year_first(name: str, text: pl.Series, day_first: bool | None) -> pl.Series:
    """Dates that end on the year, turned round. A day above 12 shows their order."""
    first, second, _ = text.str.extract_groups(_YEAR_LAST).struct.unnest().cast(pl.Int64)
    if first.is_null().all():
        return text
    if day_first is None:
        day_first = bool((first > 12).any())
        if day_first == (second > 12).any():
            raise InvalidError(
                f"Dates in column {quote(name)}, such as {quote(text[0])}, could have the day or "
                "the month first. Set `day_first` to true or false."
            )
    return text.str.replace(_YEAR_LAST, "$3-$2-$1" if day_first else "$3-$1-$2")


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
            "header, and each row under it must be readings.",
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
