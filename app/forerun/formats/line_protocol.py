"""Reading InfluxDB line protocol into points.

Plain lines, which are nearly all, are split by Polars a block at a time, outside the interpreter's
lock. The scanner takes the others, and any plain line that turns out to be at fault.
"""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from forerun.base.errors import MalformedError
from forerun.base.times import EARLIEST, FIRST_YEAR, LAST_YEAR, LATEST, Floats, Ints, epoch_unit
from forerun.formats.batch import Batch, PointTable
from forerun.formats.limits import MAX_BAD_LINES, MAX_COLUMNS, MAX_LINE_LENGTH
from forerun.formats.line_series import LineSeries, NamedSeries
from forerun.formats.line_syntax import BOOLEANS, FLOAT, TIME_FIELD, last_line, scan

# The bad lines that are reported, and the characters that are parsed at once. They bound memory.
MAX_FAULTS = 100
_BLOCK_LENGTH = 2**21
# Below this, the scanner is done before Polars has begun.
_MIN_LINES_FOR_POLARS = 100
_PLAIN_FIELD = rf'[^\\, ="]+=(?:-?[0-9]{{1,18}}i|[0-9]{{1,18}}u|{FLOAT}|{"|".join(BOOLEANS)})'
_PLAIN = rf"^[^\\ #\t\ufeff][^\\ ]* {_PLAIN_FIELD}(?:,{_PLAIN_FIELD})* -?[0-9]{{1,19}}\r?$"

# For each point: its line in the block, the number of its series, its time and its value.
_Points = tuple[NDArray[Any], ...]


@dataclass(frozen=True)
class Fault:
    line: int
    text: str
    reason: str


def in_blocks(text: str) -> Iterator[str]:
    """Runs of whole lines, without the break between two runs."""
    begin = 0
    while (end := text.find("\n", begin + _BLOCK_LENGTH)) >= 0:
        yield text[begin:end]
        begin = end + 1
    yield text[begin:]


def _numbered(words: pl.Series) -> tuple[list[str], Ints]:
    """The distinct words, and the place of each word among them."""
    distinct = words.unique(maintain_order=True)
    places = words.cast(pl.Enum(distinct)).to_physical().to_numpy()
    return distinct.to_list(), places.astype(np.int64)


def _values(texts: pl.Series) -> Floats:
    values = texts.cast(pl.Float64, strict=False)
    if values.has_nulls():
        digits = texts.replace({word: str(value) for word, value in BOOLEANS.items()})
        values = digits.str.strip_chars_end("iu").cast(pl.Float64)
    return values.to_numpy()


class LineReader:
    """Gathers the good lines' points, and the first faults. A bad line gives no point at all.

    `unit` is the nanoseconds in one tick of a timestamp, or None to tell it from each one's size.
    A line with no timestamp is given `now`, or is a fault if that is None.
    """

    def __init__(self, unit: int | None, now: int | None) -> None:
        self._unit, self._now, self._lines_read = unit, now, 0
        self._named = LineSeries()
        self._series, self._times, self._values = array("i"), array("q"), array("d")
        self.faults: list[Fault] = []
        self.bad_lines = self.untimed = 0
        self.text_fields: set[str] = set()

    @property
    def points(self) -> int:
        return len(self._times)

    def read(self, blocks: Iterable[str]) -> None:
        unread: list[str] = []
        for block in blocks:
            unread = self._read_block(unread + block.split("\n"), more=True)
        if unread:
            self._read_block(unread, more=False)

    def _read_block(self, lines: list[str], more: bool) -> list[str]:
        """Returns the last lines, if a string that begins in them may end in the next block."""
        parts: list[_Points] = []
        plain, end = np.zeros(len(lines), bool), len(lines)
        if len(lines) >= _MIN_LINES_FOR_POLARS:
            with suppress(UnicodeEncodeError):
                texts = pl.Series(lines)
                parts.append(self._split_plain(texts))
                plain[parts[0][0]] = True
                if not plain.all():
                    plain |= texts.str.contains(r"^[ \t]*(#|\r?$)").to_numpy()
        scanned, last = list[tuple[int, int, int, float]](), -1
        for first in np.flatnonzero(~plain).tolist():
            if first > last:
                found = last_line(lines, first)
                if found is None and more:
                    end = first
                    break
                last = found or first
                plain[first : last + 1] = False
                scanned += self._scan("\n".join(lines[first : last + 1]), first)
        plain[end:] = False
        parts = [tuple(column[plain[part[0]]] for column in part) for part in parts]
        if scanned:
            parts.append(tuple(map(np.array, zip(*scanned, strict=True))))
        if parts:
            places, series, times, values = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(places, kind="stable")
            self._series.frombytes(series[order].astype(np.int32).tobytes())
            self._times.frombytes(times[order].tobytes())
            self._values.frombytes(values[order].tobytes())
        self._lines_read += end
        return lines[end:]

    def _split_plain(self, lines: pl.Series) -> _Points:
        # A shorter line cannot pass the limit of fields.
        is_plain = lines.str.contains(_PLAIN) & (lines.str.len_bytes() < 4 * MAX_COLUMNS)
        places = np.flatnonzero(is_plain.to_numpy())
        if not len(places):
            return places, places, places, np.empty(0)
        key_texts, pairs, stamps = lines.filter(is_plain).str.splitn(" ", 3).struct.unnest()
        pairs = pairs.str.split(",")
        line = np.repeat(np.arange(len(places)), pairs.list.len().to_numpy())
        field_texts, value_texts = pairs.explode().str.splitn("=", 2).struct.unnest()
        (keys, key), (fields, field) = _numbered(key_texts), _numbered(field_texts)
        values = _values(value_texts)
        if TIME_FIELD in fields:
            # A line that is left with no field goes to the scanner, which refuses it.
            stored = field != fields.index(TIME_FIELD)
            line, field, values = line[stored], field[stored], values[stored]
            if not len(line):
                return line, line, line, values
        stamps = stamps.str.strip_suffix("\r").cast(pl.Int64, strict=False).fill_null(LATEST)
        places, key, timestamps = places[line], key[line], stamps.to_numpy()[line]
        _, firsts, pair = np.unique(key * len(fields) + field, True, True)
        order, numbers = np.argsort(firsts), np.empty_like(firsts)
        firsts, offset = firsts[order], self._lines_read + 1
        numbers[order] = self._named.numbers(
            keys, key[firsts], fields, field[firsts], places[firsts] + offset
        )
        series = numbers[pair]
        unit = self._unit or epoch_unit(int(timestamps[0]))
        good = (timestamps > EARLIEST // unit) & (timestamps < LATEST // unit)
        if self._unit is None:
            sizes = np.abs(timestamps)
            good &= epoch_unit(int(sizes.min())) == epoch_unit(int(sizes.max()))
        kept = ~np.isin(places, places[~good | (series < 0) | np.isinf(values)])
        return places[kept], series[kept], timestamps[kept] * unit, values[kept]

    def _scan(self, line: str, place: int) -> list[tuple[int, int, int, float]]:
        try:
            if len(line) > MAX_LINE_LENGTH:
                raise ValueError(f"it is longer than {MAX_LINE_LENGTH:,} characters")
            line = line.lstrip(" \t\ufeff").rstrip(" \t\r")
            if line[:1] in "#":
                return []
            key, numbers, strings, timestamp = scan(line)
            time = self._time(timestamp)
            at = self._lines_read + place + 1
            found = [(place, self._named.number(key, name, at), time, v) for name, v in numbers]
        except ValueError as error:
            self.bad_lines += 1
            if self.bad_lines > MAX_BAD_LINES:
                raise MalformedError(
                    f"More than {MAX_BAD_LINES:,} lines are not line protocol, so nothing was "
                    f"stored. Line {self.faults[0].line}: {self.faults[0].reason}."
                ) from error
            if len(self.faults) < MAX_FAULTS:
                self.faults.append(Fault(self._lines_read + place + 1, line[:200], str(error)))
            return []
        self.untimed += timestamp is None
        if len(self.text_fields) < MAX_FAULTS:
            self.text_fields.update(strings)
        return found

    def _time(self, timestamp: int | None) -> int:
        time = self._now if timestamp is None else timestamp * (self._unit or epoch_unit(timestamp))
        if time is None:
            raise ValueError("it has no timestamp")
        if not EARLIEST <= time <= LATEST:
            raise ValueError(
                f"its time is outside the years {FIRST_YEAR} to {LAST_YEAR}; check `precision`"
            )
        return time

    def table(self) -> PointTable:
        """A series whose every line was bad is left out."""
        series = np.frombuffer(self._series, np.int32)
        has_points = np.bincount(series, minlength=len(self._named)) > 0
        return PointTable(
            self._named.listed(np.flatnonzero(has_points)),
            (has_points.cumsum() - 1)[series],
            np.frombuffer(self._times, np.int64),
            np.frombuffer(self._values),
        )

    def batches(self) -> Iterator[tuple[NamedSeries, Batch]]:
        """Each series' points, in the order of their lines."""
        series = np.frombuffer(self._series, np.int32)
        order = np.argsort(series, kind="stable")
        times, values = np.frombuffer(self._times, np.int64), np.frombuffer(self._values)
        ends = np.bincount(series, minlength=len(self._named)).cumsum().tolist()
        for source, begin, end in zip(self._named.sources(), [0, *ends], ends, strict=False):
            if len(own := order[begin:end]):
                yield source, Batch(source.name, times[own], values[own], True, tags=source.tags)

    def first_line(self, series: str) -> int:
        return self._named.first_line(series)
