"""A range of any length as a few stretches, from blocks where it can and from points where not."""

from itertools import groupby

import sqlalchemy as sa

from forerun.series import points
from forerun.series.catalogue import Series
from forerun.series.rollups import Rollup, cut, scan
from forerun.series.tables import blocks

_OWN = blocks.c


def summarise(
    connection: sa.Connection, found: Series, start: int | None, end: int | None, most: int
) -> list[Rollup]:
    """At most `most` stretches, oldest first. With no more readings than that, one for each."""
    if found.first is None or found.last is None:
        return []
    start = found.first if start is None else max(start, found.first)
    end = found.last if end is None else min(end, found.last)
    times, values = points.oldest(connection, found, start, end, most + 1)
    if len(times) <= most:
        few = zip(times.tolist(), values.tolist(), strict=True)
        return [Rollup(time, time, 1, value, value) for time, value in few]
    width, scanned, parts, spans = -((start - end - 1) // most), start, [], []
    usable = sa.select(_OWN.until, _OWN.first, _OWN.last, _OWN["count"], _OWN.min, _OWN.max).where(
        _OWN.series_id == found.id, _OWN.until.between(start, end), _OWN.first >= start
    )
    for until, first, last, *figures in connection.execute(usable.order_by(_OWN.until)).all():
        if last - first < width:
            if first > scanned:
                spans += cut(scanned, first - 1, start, width)
            parts.append(Rollup(first, last, *figures))
            scanned = until + 1
    parts += scan(connection, found, [*spans, *cut(scanned, end, start, width)])
    buckets = groupby(sorted(parts), lambda part: (part.first - start) // width)
    return [_joined(list(bucket)) for _, bucket in buckets]


def _joined(parts: list[Rollup]) -> Rollup:
    firsts, lasts, counts, lows, highs = zip(*parts, strict=True)
    return Rollup(firsts[0], lasts[-1], sum(counts), min(lows), max(highs))
