"""The work that ticks have left, and whose turn it is.

A tick is cut into parts of a few series. Any worker can claim one, and the part of a worker that
died is free again. A transaction that locks both a watch and a part locks the watch first.
"""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.jobs import live_workers
from forerun.watching.state import Findings
from forerun.watching.tables import tick_parts, watches

# A part's series are stored in one transaction, so this bounds how long other writers wait.
PART_SIZE = 50
_part, _watch = tick_parts.c, watches.c
_IS_IDLE = _watch.holder.is_(None), _watch.due.is_not(None)


class StaleWatchError(Exception):
    """The watch was changed or deleted, or another worker has taken over the work."""


@dataclass(frozen=True)
class Part:
    """A claimed part, with its watch as that was when the tick began."""

    watch: Row
    id: int
    began: int
    names: list[str]
    findings: Findings

    @classmethod
    def of(cls, watch: Row, row: Row) -> "Part":
        return cls(watch, row.id, row.began, row.names, Findings(**row.findings))


def _free(connection: sa.Connection, idle_worker: str | None) -> sa.ColumnElement[bool]:
    """A part that an idle worker still holds was left by an error."""
    others = live_workers(connection).keys() - {idle_worker}
    return ~_part.done & (_part.holder.is_(None) | _part.holder.not_in(others))


def next_watch(
    connection: sa.Connection, idle_worker: str | None, now: int, skipped: Collection[int] = ()
) -> Row | None:
    """The watch that has waited longest: for a tick to begin, or for its tick to go on."""
    some = watches.select().where(_watch.id.not_in(skipped)).limit(1)
    under_way = _watch.id.in_(sa.select(_part.watch_id).where(_free(connection, idle_worker)))
    queries = (
        some.where(*_IS_IDLE, _watch.check_now == sa.true()).order_by(_watch.served),
        some.where(*_IS_IDLE, _watch.due <= now).order_by(_watch.due),
        some.where(under_way).order_by(_watch.served),
    )

    def waits_since(row: Row) -> int:
        return int(row.served if row.holder or row.check_now else row.due)

    found = (row for query in queries for row in connection.execute(query).all())
    return min(found, key=waits_since, default=None)


def cut(
    connection: sa.Connection, watch: Row, names: list[str], fault: str | None, now: int
) -> Part:
    """Begin a tick of the locked watch. Returns its first part, claimed for the watch's holder."""
    insert = tick_parts.insert().values(watch_id=watch.id, began=now, done=False)
    findings = {"faults": [fault] if fault else []}
    first = insert.values(names=names[:PART_SIZE], holder=watch.holder, findings=findings)
    row = connection.execute(first.returning(tick_parts)).one()
    starts = range(PART_SIZE, len(names), PART_SIZE)
    if others := [{"names": names[start : start + PART_SIZE]} for start in starts]:
        connection.execute(insert.values(findings={}), others)
    return Part.of(watch, row)


def claim(connection: sa.Connection, watch: Row, worker: str) -> Part | None:
    """None if other workers have all that is left of the watch's tick."""
    free = sa.select(_part.id).where(_part.watch_id == watch.id, _free(connection, worker))
    first = connection.scalar(free.order_by(_part.id).limit(1).with_for_update(skip_locked=True))
    update = tick_parts.update().where(_part.id == first).values(holder=worker)
    if (row := connection.execute(update.returning(tick_parts)).first()) is None:
        return None
    # The watch is read again, since the part may be of a tick that began after `watch` was read.
    return Part.of(connection.execute(watches.select().filter_by(id=watch.id)).one(), row)


def hand_back(
    connection: sa.Connection, part: Part, worker: str, left: list[str], findings: Findings
) -> None:
    """Record what was found, and free the series that are `left`. The watch must be locked."""
    found = Findings.joined([part.findings, findings]).model_dump(exclude_defaults=True)
    update = tick_parts.update().filter_by(id=part.id, holder=worker)
    update = update.values(names=left, done=not left, holder=None, findings=found)
    if not connection.execute(update).rowcount:
        raise StaleWatchError


def all_findings(connection: sa.Connection, watch_id: int) -> Findings | None:
    """None while any part is left."""
    own = _part.watch_id == watch_id
    if connection.scalar(sa.select(_part.id).where(own, ~_part.done).limit(1)) is not None:
        return None
    each = connection.scalars(sa.select(_part.findings).where(own).order_by(_part.id))
    return Findings.joined([Findings(**found) for found in each])


def discard(connection: sa.Connection, watch_id: int) -> None:
    connection.execute(tick_parts.delete().filter_by(watch_id=watch_id))
