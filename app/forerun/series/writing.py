"""Storing batches of points, in a few statements however many series they belong to."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError
from forerun.base.times import Floats, Ints
from forerun.formats.batch import Batch, in_time_order
from forerun.series import catalogue, points, rollups, tables
from forerun.series.catalogue import Series

# Points converted to Python objects at a time. This only bounds memory.
_CHUNK = 50_000
# The most rows in one SQLite statement, which affects only speed. Such a statement takes the GIL
# once, where `executemany` takes it for each row. Row counts are powers of two, so that few
# distinct statements exist and SQLite's cache holds them all.
_SQLITE_ROWS = 1_024
_UPSERT = (
    "INSERT INTO points (series_id, time, value) {} "
    "ON CONFLICT (series_id, time) DO UPDATE SET value = excluded.value"
)
_REPLACED = (
    "WITH sent (id, time) AS ({}) SELECT id, count(value) FROM sent CROSS JOIN points "
    "WHERE series_id = id AND points.time = sent.time GROUP BY id"
)
_SET_TOTALS = (
    "WITH totals (id, points, first, last) AS ({}) UPDATE series "
    "SET points = totals.points, first = totals.first, last = totals.last "
    "FROM totals WHERE series.id = totals.id"
)

# A series, and the times and values to write to it, in time order.
_SeriesPoints = tuple[Series, Ints, Floats]


def write(connection: sa.Connection, batches: Iterable[Batch], max_series: int) -> None:
    """Store all the batches, or raise so that the transaction stores none."""
    for reason in write_accepted(connection, batches, max_series).values():
        raise InvalidError(reason)


def write_accepted(
    connection: sa.Connection, batches: Iterable[Batch], max_series: int
) -> dict[str, str]:
    """Store what can be stored, and return the reason for each series that was refused."""
    by_name = defaultdict[str, list[Batch]](list)
    for batch in batches:
        by_name[batch.series].append(batch)
    opened, refused = catalogue.open_for_writing(connection, by_name, max_series)
    writes = [(found, *_joined(connection, found, by_name[found.name])) for found in opened]
    replaced = _count_replaced(connection, writes)
    for ids, times, values in _chunks(writes):
        upsert_rows(connection, ids, times, values)
    totals = [_totals(connection, *each, replaced[each[0].id]) for each in writes]
    if totals := [row for row in totals if row is not None]:
        _execute(connection, _SET_TOTALS, *np.array(totals, dtype=np.int64).T)
    for found, times, _ in writes:
        _fill_unit_and_zone(connection, found, by_name[found.name])
        rollups.after_write(connection, found, (int(times[0]), int(times[-1])), len(times))
    return refused


def upsert_rows(connection: sa.Connection, ids: Ints, times: Ints, values: Floats) -> None:
    """Write points only. The caller must keep the catalogue's totals and the blocks up to date."""
    _execute(connection, _UPSERT, ids, times, values)


def _joined(connection: sa.Connection, found: Series, batches: list[Batch]) -> tuple[Ints, Floats]:
    """One series' batches in time order. A batch without times continues the sample numbers."""
    parts: list[Ints] = []
    end = None
    if any(batch.times is None for batch in batches):
        column = tables.points.c
        end = connection.scalar(
            sa.select(sa.func.max(column.time)).where(column.series_id == found.id)
        )
    for batch in batches:
        times = batch.times
        if times is None:
            times = np.arange(len(batch.values)) + (0 if end is None else end + 1)
        if len(batches) == 1:
            return in_time_order(times, batch.values)
        end = int(times.max()) if end is None else max(end, int(times.max()))
        parts.append(times)
    return in_time_order(np.concatenate(parts), np.concatenate([b.values for b in batches]))


def _count_replaced(connection: sa.Connection, writes: list[_SeriesPoints]) -> dict[int, int]:
    """How many real readings each series already has at these times."""
    overlaps = []
    for found, times, values in writes:
        if found.first is not None and found.last is not None and times[0] <= found.last:
            inside = slice(times.searchsorted(found.first), times.searchsorted(found.last, "right"))
            overlaps.append((found, times[inside], values[inside]))
    replaced = defaultdict[int, int](int)
    for ids, times, _ in _chunks(overlaps):
        for series_id, count in _execute(connection, _REPLACED, ids, times):
            replaced[series_id] += count
    return replaced


def _totals(
    connection: sa.Connection, found: Series, times: Ints, values: Floats, replaced: int
) -> tuple[int, int, int, int] | None:
    """The series' id, count, first and last after the write, or None if they are up to date."""
    missing = np.isnan(values)
    if missing.any():
        times = times[~missing]
        if replaced:
            points.recount(connection, found, len(times) - replaced)
            return None
    if len(times) == replaced:
        return None
    ends = [e for e in (found.first, found.last, int(times[0]), int(times[-1])) if e is not None]
    return found.id, found.points + len(times) - replaced, min(ends), max(ends)


def _fill_unit_and_zone(connection: sa.Connection, found: Series, batches: list[Batch]) -> None:
    """Set only what the series lacks, so that what the user set is never replaced."""
    for batch in batches:
        if (batch.unit and not found.unit) or (batch.timezone and not found.timezone):
            unit, timezone = found.unit or batch.unit, found.timezone or batch.timezone
            catalogue.update(connection, found.id, unit=unit, timezone=timezone)
            found = replace(found, unit=unit, timezone=timezone)


def _chunks(writes: list[_SeriesPoints]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Series ids, times and values, a bounded number at a time."""
    held: list[tuple[int, Ints, Floats]] = []
    size = 0

    def joined() -> tuple[Ints, Ints, Floats]:
        ids, times, values = zip(*held, strict=True)
        return np.repeat(ids, list(map(len, times))), np.concatenate(times), np.concatenate(values)

    for found, times, values in writes:
        for begin in range(0, len(times), _CHUNK):
            held.append((found.id, times[begin : begin + _CHUNK], values[begin : begin + _CHUNK]))
            size += len(held[-1][1])
            if size >= _CHUNK:
                yield joined()
                held, size = [], 0
    if held:
        yield joined()


def _execute(connection: sa.Connection, statement: str, *columns: Ints | Floats) -> list[Any]:
    """Run `statement` with the columns' rows in place of its `{}`. NaN becomes NULL."""
    if connection.dialect.name == "sqlite":
        return _execute_on_sqlite(connection, statement, *columns)
    kinds = [
        "NULLIF(unnest(%s::float8[]), 'NaN')" if c.dtype.kind == "f" else "unnest(%s::bigint[])"
        for c in columns
    ]
    # Arrays are sent as text, because the driver would convert a list item by item in Python.
    arrays = tuple(f"{{{str(column.tolist())[1:-1]}}}" for column in columns)
    result = connection.exec_driver_sql(statement.format(f"SELECT {', '.join(kinds)}"), arrays)
    return list(result) if result.returns_rows else []


def _execute_on_sqlite(
    connection: sa.Connection, statement: str, *columns: Ints | Floats
) -> list[Any]:
    width = len(columns)
    flat: list[float] = [0] * (width * len(columns[0]))
    for index, column in enumerate(columns):
        flat[index::width] = column.tolist()
    rows: list[Any] = []
    begin = 0
    while left := (len(flat) - begin) // width:
        count = min(_SQLITE_ROWS, 1 << left.bit_length() - 1)
        marks = ",".join([f"({','.join('?' * width)})"] * count)
        result = connection.exec_driver_sql(
            statement.format(f"VALUES {marks}"), tuple(flat[begin : begin + count * width])
        )
        rows += result if result.returns_rows else []
        begin += count * width
    return rows
