"""Rollups: the count, lowest and highest of the readings in a span of time.

A long series stores rollups in the table `blocks`, so that a wide chart need not read its points.
Blocks are only a cache: a change deletes those that it touches, and what none covers is scanned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from forerun.base.times import Ints
from forerun.series import bulk, catalogue
from forerun.series.catalogue import Series
from forerun.series.tables import blocks
from forerun.series.targets import Targets

# These count readings, and affect only speed. They are guesses, and benchmarks/pages.py measures
# the result. A series keeps blocks once it has this many readings.
LONG = 2**17
# A block covers about this many readings.
BLOCK = 2**9
# New blocks are made each time that a series has grown by this many readings.
GROWTH = 2**14
# A prime that spreads the series over the `GROWTH` cycle by their ids. Sensors that are written
# together then make their blocks in different writes, so no one write pays for them all.
_STAGGER = 4_099
_AGGREGATE = (
    "SELECT min(time), max(time), count(value), min(value), max(value) FROM points "
    "WHERE series_id = {} AND time BETWEEN {} AND {} AND value IS NOT NULL"
)
_ON_SQLITE = _AGGREGATE.format("?", "?", "?")
_ON_POSTGRES = (
    "SELECT figures.* FROM unnest(%s::bigint[], %s::bigint[]) AS spans (a, b), "
    f"LATERAL ({_AGGREGATE.format('%s', 'a', 'b')}) AS figures ORDER BY a"
)
_TOUCHED = (
    "WITH sent (place, id, a, b) AS ({}) SELECT place FROM sent WHERE EXISTS "
    "(SELECT 1 FROM blocks WHERE series_id = id AND until >= a AND first <= b)"
)
_Span = tuple[int, int]


class Rollup(NamedTuple):
    """A summary of all the real readings from the time `first` to the time `last`."""

    first: int
    last: int
    readings: int
    low: float
    high: float


def after_write(
    connection: sa.Connection, found: Targets, start: Ints, end: Ints, count: Ints
) -> None:
    """Keep the blocks up to date after each series got `count` points from `start` to `end`."""
    long = (count > 0) & (found["points"] + count >= LONG)
    due = long & ((found["points"] + _STAGGER * found["id"]) % GROWTH + count >= GROWTH)
    again = np.flatnonzero(long & (start <= found["last"]))
    spans = (again, found["id"][again], np.maximum(start[again], 1 - 2**63) - 1, end[again])
    touched = {place for (place,) in bulk.execute(connection, _TOUCHED, *spans)}
    for place in touched.union(np.flatnonzero(due).tolist()):
        own = catalogue.with_id(connection, int(found["id"][place]))
        if place in touched:
            drop_blocks(connection, own, int(start[place]), int(end[place]))
        _refill(connection, own, int(start[place]), bool(due[place]))


def _refill(connection: sa.Connection, found: Series, start: int, due: bool) -> None:
    one_block = sa.select(blocks.c.until).where(blocks.c.series_id == found.id).limit(1)
    before = connection.scalar(
        one_block.where(blocks.c.until < start).order_by(blocks.c.until.desc())
    )
    after = connection.scalar(
        one_block.with_only_columns(blocks.c.first)
        .where(blocks.c.until >= start)
        .order_by(blocks.c.until)
    )
    # Refill a hole between blocks at once. Cover the newest readings only when blocks are due,
    # because they are the likeliest to be sent again.
    if after is not None or due:
        _fill(connection, found, -(2**63) if before is None else before + 1, after)


def drop_blocks(connection: sa.Connection, found: Series, start: int, end: int) -> None:
    """Delete the blocks that a change of this range touches.

    A block that ends just before the range goes too, so that none reaches past the newest reading.
    """
    touched = (blocks.c.until >= max(start - 1, -(2**63)), blocks.c.first <= end)
    connection.execute(blocks.delete().where(blocks.c.series_id == found.id, *touched))


def drop_blocks_if_short(connection: sa.Connection, found: Series, readings: int) -> None:
    """Delete all blocks once a series is no longer long, because writes stop maintaining them."""
    if readings < LONG <= found.points:
        drop_blocks(connection, found, -(2**63), 2**63 - 1)


def _fill(connection: sa.Connection, found: Series, start: int, following: int | None) -> None:
    """Cover the readings from `start` up to the block that begins at `following`."""
    if found.points < LONG:
        return
    end = 2**63 - 1 if following is None else following - 1
    for whole in scan(connection, found, [(start, end)]):
        made = list(_split(connection, found, whole))
        ends = [*(part.first - 1 for part in made[1:]), made[-1].last if following is None else end]
        names = ("series_id", "until", "first", "last", "count", "min", "max")
        rows = [(found.id, until, *part) for until, part in zip(ends, made, strict=True)]
        connection.execute(blocks.insert(), [dict(zip(names, row, strict=True)) for row in rows])


def _split(connection: sa.Connection, found: Series, whole: Rollup) -> Iterator[Rollup]:
    """Split a rollup into blocks of equal time. A block that holds a burst is split again."""
    if whole.readings <= 2 * BLOCK:
        yield whole
        return
    width = -((whole.first - whole.last - 1) // (whole.readings // BLOCK))
    for part in scan(connection, found, cut(whole.first, whole.last, whole.first, width)):
        yield from _split(connection, found, part)


def cut(start: int, end: int, origin: int, width: int) -> list[_Span]:
    """The range, cut wherever a whole number of widths has passed since `origin`."""
    edges = range(start - (start - origin) % width, end + 1, width) if start <= end else ()
    return [(max(edge, start), min(edge + width - 1, end)) for edge in edges]


def scan(connection: sa.Connection, found: Series, spans: list[_Span]) -> list[Rollup]:
    """Compute from the points a rollup for each span that has a reading."""
    if connection.dialect.name == "sqlite":
        rows = [connection.exec_driver_sql(_ON_SQLITE, (found.id, *span)).one() for span in spans]
    else:
        ends = ([span[0] for span in spans], [span[1] for span in spans])
        rows = list(connection.exec_driver_sql(_ON_POSTGRES, (*ends, found.id)))
    return [Rollup(*row) for row in rows if row[2]]
