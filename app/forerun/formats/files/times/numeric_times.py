"""Reading times that are numbers: Unix time, spreadsheet days, years, or a count from the start."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from forerun.base.errors import InvalidError, quote
from forerun.base.times import (
    DAY,
    EARLIEST,
    FIRST_YEAR,
    HOUR,
    LAST_YEAR,
    LATEST,
    MAX_SAMPLE,
    MINUTE,
    SECOND,
    Ints,
)
from forerun.formats.files import headers
from forerun.formats.files.array_builder import ArrayBuilder
from forerun.formats.files.table import cell_error

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY}
_UNIT_WORDS = {
    "ns": "ns nanoseconds",
    "us": "us µs μs micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
# Spreadsheets count days from here. 1954 to 2119 is taken for a date.
EXCEL_1970, EXCEL_DAYS = 25_569, (20_000, 80_000)


@dataclass(frozen=True)
class RawTimes:
    """Nanoseconds in UTC, on a wall clock or from the start, or else sample numbers."""

    times: Ints
    kind: Literal["utc", "wall", "elapsed", "sample"]


def unit_named(*texts: str) -> str | None:
    words = {word for text in texts for word in headers.words(re.sub(r"[()\[\]]", " ", text))}
    return next((unit for unit, names in _UNIT_WORDS.items() if words & {*names.split()}), None)


def nanoseconds_in(unit: str) -> int:
    return _NANOSECONDS[unit]


class NumericTimes:
    """Whole parts and billionths are kept apart: a float would lose the nanoseconds."""

    def __init__(self, name: str, unit: str) -> None:
        self.name, self._unit_row = name, unit
        self._whole, self._billionths, self._decimals = (
            ArrayBuilder(np.int64),
            ArrayBuilder(np.int32),
            0,
        )

    def add(self, text: pl.Series, lines: Ints) -> None:
        whole = text.cast(pl.Int64, strict=False)
        if whole.has_nulls():
            dotted = text.str.replace(",", ".", literal=True)
            before, after = dotted.str.splitn(".", 2).struct.unnest()
            whole = before.cast(pl.Int64, strict=False)
            after = after.fill_null("")
            exact = (
                whole.is_not_null() & after.str.contains("^[0-9]*$") & ~dotted.str.starts_with("-")
            ).fill_null(False)
            self._decimals = max(self._decimals, int(after.str.len_bytes().to_numpy().max()))
            approximate = dotted.cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()
            if not (readable := abs(approximate) < 9.2e18).all():
                row = int(readable.argmin())
                problem = "is not a number, as the other times are." if text[row] else "is empty."
                raise cell_error(lines[row], self.name, text[row] or "", problem)
            digits = after.str.slice(0, 9).str.pad_end(9, "0").cast(pl.Int64, strict=False)
            self._billionths.pad(len(self._whole))
            self._billionths.add(
                np.where(exact, digits.fill_null(0), np.rint(approximate % 1 * 1e9))
            )
            self._whole.add(
                np.where(exact, whole.fill_null(0), np.floor(approximate).astype(np.int64))
            )
        else:
            self._whole.add(whole.to_numpy())

    def finish(self, asked: str | None, has_start: bool, notes: list[str]) -> RawTimes:
        self._billionths.pad(len(self._whole))
        whole, billionths = self._whole.take(), self._billionths.take()
        low, high, fractional = int(whole.min()), int(whole.max()), bool(billionths.any())
        unit = asked or self._infer_unit(low, high, fractional, notes)
        if unit == "sample":
            self._require(
                not fractional and max(-low, high) <= MAX_SAMPLE, low, high, "sample numbers"
            )
            return RawTimes(whole, "sample")
        if unit == "year":
            self._require(FIRST_YEAR <= low <= high < LAST_YEAR, low, high, "years")
            begin, end = (
                (whole - 1970 + n).astype("M8[Y]").astype("M8[s]").astype(np.int64) for n in (0, 1)
            )
            return RawTimes((begin + (end - begin) * billionths // SECOND) * SECOND, "utc")
        size, zero = (DAY, EXCEL_1970) if unit == "excel" else (_NANOSECONDS[unit], 0)
        fits = (low - zero) * size >= EARLIEST and (high + 1 - zero) * size <= LATEST
        self._require(fits, low, high, f"times in {unit}")
        whole -= zero
        whole *= size
        if fractional:
            wide = billionths.astype(np.int64)
            whole += wide * (size // SECOND) if size >= SECOND else wide * size // SECOND
        if size > SECOND:
            whole = self._rounded(whole, size)
        if unit == "excel":
            return RawTimes(whole, "wall")
        named = {"unix", "epoch", "unixtime", "posix"} & {*headers.words(self.name)}
        unix = not has_start and (
            low * size >= 10**17
            or (named and unit in ("s", "ms", "us", "ns"))
            or (asked and high * size >= 10**17)
        )
        return RawTimes(whole, "utc" if unix else "elapsed")

    def _infer_unit(self, low: int, high: int, fractional: bool, notes: list[str]) -> str:
        words, stated = set(headers.words(self.name)), unit_named(self.name, self._unit_row)
        dated = bool(words & {"date", "datum", "datetime", "fecha", "excel", "timestamp"})
        timed = dated or headers.names_time(self.name)

        def read_as(unit: str, description: str) -> str:
            notes.append(f"Column {quote(self.name)} was read as {description}. See `time_unit`.")
            return unit

        # From 1973 to 2128, which no count from a start is likely to reach.
        for unit in ("s", "ms", "us", "ns"):
            if (
                stated in (None, unit)
                and low * _NANOSECONDS[unit] >= 10**17
                and high * _NANOSECONDS[unit] < 5 * 10**18
            ):
                return read_as(unit, f"Unix time in {_UNIT_WORDS[unit].split()[-1]}")
        if high >= 10**9 and stated is None and timed:
            raise InvalidError(
                f"Column {quote(self.name)} runs from {low} to {high}, which is not Unix time in "
                "any one unit. Set `time_unit`."
            )
        if words & {"year", "jahr", "yr", "yyyy"} and low >= 1000:
            return "year"
        if stated:
            return stated
        if timed and EXCEL_DAYS[0] <= low and high < EXCEL_DAYS[1]:
            return read_as("excel", "a spreadsheet's days since 1900")
        if timed and 1700 <= low <= high <= 2100:
            return read_as("year", "years")
        seconds = fractional or (timed and self._decimals > 1) or words & {"unix", "epoch"}
        return read_as("s", "seconds") if seconds else "sample"

    def _require(self, holds: bool, low: int, high: int, what: str) -> None:
        if not holds:
            raise InvalidError(
                f"Column {quote(self.name)} runs from {low} to {high}, and cannot be read as "
                f"{what} between the years {FIRST_YEAR} and {LAST_YEAR}. Set `time_unit` or "
                "`time_column`."
            )

    def _rounded(self, times: Ints, size: int) -> Ints:
        """46082.04167 days is one o'clock: the roundest times that its decimals allow."""
        slack = 1.01 * size * 10.0 ** -min(max(self._decimals, 4), 9)
        for unit in (MINUTE, SECOND, 10**6):
            rounded: Ints = (times + unit // 2) // unit * unit
            if abs(rounded - times).max() <= slack:
                break
        return rounded
