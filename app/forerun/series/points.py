"""Writing, reading and retracting raw points. Ranges include both of their ends."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np
import sqlalchemy as sa

from forerun.base.times import Floats, Ints
from forerun.ingest.batch import Batch, in_time_order
from forerun.series import catalogue
from forerun.series.catalogue import Series
from forerun.series.tables import points, series

_CHUNK = 50_000
_ON_CONFLICT = "ON CONFLICT (series_id, time) DO UPDATE SET value = excluded.value"
_INSERT = "INSERT INTO points (series_id, time, value)"
_SQLITE_UPSERT = f"{_INSERT} VALUES (?, ?, ?) {_ON_CONFLICT}"
_POSTGRES_UPSERT = (
    f"{_INSERT} SELECT %s, t, NULLIF(v, 'NaN') FROM unnest(%b::bigint[], %b::float8[]) AS u(t, v) "
    f"{_ON_CONFLICT}"
)
_READINGS = sa.and_(
    points.c.series_id == sa.bindparam("id"),
    points.c.time.between(sa.bindparam("start"), sa.bindparam("end")),
    points.c.value.is_not(None),
)
_COUNT = sa.select(sa.func.count()).where(_READINGS)
_SOME = sa.select(points.c.time, points.c.value).where(_READINGS).limit(sa.bindparam("limit"))
_OLDEST, _NEWEST = _SOME.order_by(points.c.time), _SOME.order_by(points.c.time.desc())
_PAIR = np.dtype([("time", np.int64), ("value", np.float64)])


def _range(found: Series, start: int | None, end: int | None) -> dict[str, int]:
    return {
        "id": found.id,
        "start": -(2**63) if start is None else max(start, -(2**63)),
        "end": 2**63 - 1 if end is None else end,
    }


def write(connection: sa.Connection, batches: Iterable[Batch]) -> None:
    # Locking in one order keeps two requests from waiting on each other. The sort is stable, so
    # within a series the last value still wins.
    for batch in sorted(batches, key=lambda batch: batch.series):
        found = catalogue.open_for_writing(connection, batch.series, batch.clock)
        times = batch.times
        if times is None:
            newest = sa.select(sa.func.max(points.c.time)).where(points.c.series_id == found.id)
            last = connection.scalar(newest)
            times = np.arange(len(batch.values)) + (0 if last is None else last + 1)
        times, values = in_time_order(times, batch.values)
        span = _range(found, int(times[0]), int(times[-1]))
        overlaps = found.last is not None and span["start"] <= found.last
        before = connection.execute(_COUNT, span).scalar_one() if overlaps else 0
        _upsert(connection, found.id, times, values)
        real = times[~np.isnan(values)]
        if overlaps:
            _recount(connection, found, connection.execute(_COUNT, span).scalar_one() - before)
        elif len(real):
            first = int(real[0]) if found.first is None else found.first
            _set(
                connection, found, points=found.points + len(real), first=first, last=int(real[-1])
            )
        if batch.unit or batch.timezone:
            unit, timezone = found.unit or batch.unit, found.timezone or batch.timezone
            _set(connection, found, unit=unit, timezone=timezone)


def _upsert(connection: sa.Connection, series_id: int, times: Ints, values: Floats) -> None:
    for begin in range(0, len(times), _CHUNK):
        t, v = times[begin : begin + _CHUNK].tolist(), values[begin : begin + _CHUNK].tolist()
        if connection.dialect.name == "sqlite":
            # SQLite stores NaN as NULL.
            connection.exec_driver_sql(_SQLITE_UPSERT, list(zip(repeat(series_id), t, v)))
        else:
            connection.exec_driver_sql(_POSTGRES_UPSERT, (series_id, t, v))


def _recount(connection: sa.Connection, found: Series, added: int) -> None:
    everything = {**_range(found, None, None), "limit": 1}
    first, last = (connection.scalar(query, everything) for query in (_OLDEST, _NEWEST))
    _set(connection, found, points=found.points + added, first=first, last=last)


def _set(connection: sa.Connection, found: Series, **fields: object) -> None:
    connection.execute(series.update().where(series.c.id == found.id), fields)


def retract(connection: sa.Connection, found: Series, start: int | None, end: int | None) -> int:
    """Make the readings missing, and return how many there were. `found` must be locked."""
    span = _range(found, start, end)
    # Without a clock the rows stay, so that the next append still gets its own sample number.
    erase = points.delete() if found.clock else points.update().values(value=None)
    count = connection.execute(erase.where(_READINGS), span).rowcount
    _recount(connection, found, -count)
    return count


def oldest(
    connection: sa.Connection, found: Series, start: int | None, end: int | None, limit: int
) -> tuple[Ints, Floats]:
    """The first `limit` real readings of the range."""
    return _arrays(connection.execute(_OLDEST, {**_range(found, start, end), "limit": limit}))


def newest(
    connection: sa.Connection, found: Series, start: int | None, end: int | None, limit: int
) -> tuple[Ints, Floats]:
    """The last `limit` real readings of the range, oldest first."""
    parts: list[tuple[Ints, Floats]] = []
    while limit > 0:
        # In chunks, so that the driver never holds millions of rows as Python objects.
        size = min(limit, _CHUNK)
        times, values = _arrays(
            connection.execute(_NEWEST, {**_range(found, start, end), "limit": size})
        )
        parts.append((times, values))
        if len(times) < size:
            break
        limit, end = limit - size, int(times[-1]) - 1
    all_times, all_values = zip(*parts, strict=True)
    return np.concatenate(all_times)[::-1], np.concatenate(all_values)[::-1]


def _arrays(rows: sa.CursorResult[int, float]) -> tuple[Ints, Floats]:
    # Straight from the driver: its rows are plain tuples, and need no conversion.
    with rows:
        pairs = np.array(rows.cursor.fetchall(), _PAIR)
    return pairs["time"], pairs["value"]
