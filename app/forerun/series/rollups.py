"""Stretches of readings, each with its lowest and highest.

A long series keeps such stretches as blocks, so that a wide view need not read its points. Blocks
are only a short cut: a change deletes those that it touches, and what none covers is scanned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sqlalchemy as sa

from forerun.series.catalogue import Series
from forerun.series.tables import blocks, series

# In readings: a series that has blocks, a block, and the growth after which more are made.
LONG, BLOCK, GROWTH = 2**17, 2**9, 2**14
_FIGURES = (
    "SELECT min(time), max(time), count(value), min(value), max(value) FROM points "
    "WHERE series_id = {} AND time BETWEEN {} AND {} AND value IS NOT NULL"
)
_ON_SQLITE = _FIGURES.format("?", "?", "?")
_ON_POSTGRES = (
    "SELECT figures.* FROM unnest(%s::bigint[], %s::bigint[]) AS spans (a, b), "
    f"LATERAL ({_FIGURES.format('%s', 'a', 'b')}) AS figures ORDER BY a"
)
_OWN = blocks.c
_Span = tuple[int, int]


class Rollup(NamedTuple):
    """All the real readings from the time `first` to the time `last`."""

    first: int
    last: int
    readings: int
    low: float
    high: float


def after_write(connection: sa.Connection, found: Series, span: _Span, count: int) -> None:
    """`count` points were written in `span`. `found` is locked, and as it was before them."""
    if found.points + count < LONG:
        return
    rewritten = found.last is not None and span[0] <= found.last
    torn = rewritten and forget(connection, found, *span)
    # Sensors that are written together take their turns, so that no one write pays for them all.
    due = (found.points + 4_099 * found.id) % GROWTH + count >= GROWTH
    if not (torn or due):
        return
    own = sa.select(_OWN.until).where(_OWN.series_id == found.id).limit(1)
    before = connection.scalar(own.where(_OWN.until < span[0]).order_by(_OWN.until.desc()))
    after = connection.scalar(
        own.with_only_columns(_OWN.first).where(_OWN.until >= span[0]).order_by(_OWN.until)
    )
    # The newest readings are the likeliest to be sent again, so they wait until blocks are due.
    if after is not None or due:
        _fill(connection, found, -(2**63) if before is None else before + 1, after)


def forget(connection: sa.Connection, found: Series, start: int, end: int) -> bool:
    """Delete the blocks that a change of this range touches. True if there were any.

    One that ends just before it goes too, so that none ever reaches past the newest reading.
    """
    touched = (_OWN.until >= max(start - 1, -(2**63)), _OWN.first <= end)
    deleted = connection.execute(blocks.delete().where(_OWN.series_id == found.id, *touched))
    return deleted.rowcount > 0


def forget_if_short(connection: sa.Connection, found: Series, readings: int) -> None:
    """Writes look for blocks only in a long series."""
    if readings < LONG <= found.points:
        forget(connection, found, -(2**63), 2**63 - 1)


def _fill(connection: sa.Connection, found: Series, start: int, following: int | None) -> None:
    """Cover the readings from `start` up to the block that begins at `following`."""
    readings = connection.execute(sa.select(series.c.points).filter_by(id=found.id)).scalar_one()
    if readings < LONG:
        return
    end = 2**63 - 1 if following is None else following - 1
    for whole in scan(connection, found, [(start, end)]):
        made = list(_split(connection, found, whole))
        ends = [*(part.first - 1 for part in made[1:]), made[-1].last if following is None else end]
        names = ("series_id", "until", "first", "last", "count", "min", "max")
        rows = [(found.id, until, *part) for until, part in zip(ends, made, strict=True)]
        connection.execute(blocks.insert(), [dict(zip(names, row, strict=True)) for row in rows])


def _split(connection: sa.Connection, found: Series, whole: Rollup) -> Iterator[Rollup]:
    """Into equal times. Where readings come in bursts, a crowded part is split again."""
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
    """One for each span that has a reading."""
    if connection.dialect.name == "sqlite":
        rows = [connection.exec_driver_sql(_ON_SQLITE, (found.id, *span)).one() for span in spans]
    else:
        ends = ([span[0] for span in spans], [span[1] for span in spans])
        rows = list(connection.exec_driver_sql(_ON_POSTGRES, (*ends, found.id)))
    return [Rollup(*row) for row in rows if row[2]]
