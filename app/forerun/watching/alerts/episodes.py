"""An alert is one episode: it opens when its rule fires, and resolves once the rule is clear.

Every function here needs the lock on the watch's row.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.series.catalogue import Series
from forerun.watching.alerts import outbox
from forerun.watching.alerts.schemas import Resolution
from forerun.watching.alerts.silences import Silences
from forerun.watching.schemas import ALERT_KINDS, AlertKind
from forerun.watching.tables import alerts

# An alert resolves after this many clear ticks in a row, so that it does not flap. It is a guess.
_CLEAR_TICKS = 2

_OPEN = alerts.select().where(
    alerts.c.watch_id == sa.bindparam("watch"), alerts.c.resolved.is_(None)
)
_OF_A_SERIES = _OPEN.where(alerts.c.series == sa.bindparam("series"))
_OF_THE_WATCH = _OPEN.where(alerts.c.series.is_(None))


@dataclass(frozen=True)
class RuleResult:
    """What one rule found at one tick. If neither firing nor clear, its alert stays open."""

    kind: AlertKind
    firing: bool
    clear: bool
    details: dict[str, Any] = field(default_factory=dict)
    # Tells apart the rules of one kind, such as a watch's limits.
    qualifier: str = ""
    # How long the rule must hold before its alert fires, and how far the readings have come.
    pending_for: int = 0
    readings_at: int = 0

    @property
    def key(self) -> str:
        return subject_of(self.kind, self.qualifier)


def subject_of(kind: AlertKind, qualifier: str) -> str:
    """It matches a rule to its open alert. It is stored, so must not change."""
    return f"{kind} {qualifier}".strip()


def reconcile(
    connection: sa.Connection,
    watch: Row,
    name: str | None,
    found: Series | None,
    results: Iterable[RuleResult],
    now: int,
) -> None:
    """Open, update and resolve the alerts of the series `name`, or for None those of the watch.

    `found` is None if there is no such series. An alert without a result stays as it is.
    """
    query = _OF_THE_WATCH if name is None else _OF_A_SERIES
    rows = {r.subject: r for r in connection.execute(query, {"watch": watch.id, "series": name})}
    labels = (found.tags if found else {}) | watch.spec.get("labels", {})
    for result in results:
        row = rows.get(result.key)
        # Labels are an alert's identity to whatever routes it, so other labels make another alert.
        was_firing = row is not None and row.pending_since is None
        if row and result.firing and (row.labels, row.watch_name) != (labels, watch.name):
            _resolve(connection, watch, row, "changed", now)
            row = None
        if row:
            _update(connection, watch, row, found, result, now)
        elif result.firing and result.kind in watch.spec.get("alerts", ALERT_KINDS):
            row = _open(connection, watch, name, labels, result, now)
            if was_firing or not result.pending_for:
                _fire(connection, watch, row, found, now)


def resolve(
    connection: sa.Connection,
    watch: Row,
    resolution: Resolution,
    now: int,
    *only: sa.ColumnElement[bool],
) -> None:
    """Resolve the watch's open alerts, or those that pass the filters."""
    for row in connection.execute(_OPEN.where(*only), {"watch": watch.id}).all():
        _resolve(connection, watch, row, resolution, now)


def note_change(connection: sa.Connection, watch: Row, *only: sa.ColumnElement[bool]) -> None:
    """An alert whose rule is clear from now on was ended by the change, and did not recover."""
    own = alerts.c.watch_id == watch.id, alerts.c.resolved.is_(None)
    connection.execute(alerts.update().where(*own, *only).values(resolution="changed"))


def _open(
    connection: sa.Connection,
    watch: Row,
    name: str | None,
    labels: dict[str, str],
    result: RuleResult,
    now: int,
) -> Row:
    """As a pending alert."""
    insert = alerts.insert().values(
        watch_id=watch.id,
        watch_name=watch.name,
        subject=result.key,
        kind=result.kind,
        model=watch.model,
        series=name,
        labels=labels,
        started=now,
        updated=now,
        clear_ticks=0,
        details=result.details,
        pending_since=result.readings_at,
        announced=False,
    )
    return connection.execute(insert.returning(alerts)).one()


def _update(
    connection: sa.Connection,
    watch: Row,
    row: Row,
    found: Series | None,
    result: RuleResult,
    now: int,
) -> None:
    is_pending = row.pending_since is not None
    if result.firing:
        fields = {"updated": now, "clear_ticks": 0, "details": result.details, "resolution": None}
        # The newest reading may be older than at the last tick, as after a retraction.
        since = min(row.pending_since, result.readings_at) if is_pending else None
        row = _change(connection, row, pending_since=since, **fields)
        if since is not None and result.readings_at - since >= result.pending_for:
            _fire(connection, watch, row, found, now)
    elif is_pending or (result.clear and row.clear_ticks + 1 >= _CLEAR_TICKS):
        _resolve(connection, watch, row, row.resolution or "recovered", now)
    elif result.clear:
        _change(connection, row, clear_ticks=row.clear_ticks + 1)
    elif row.clear_ticks or row.resolution:
        _change(connection, row, clear_ticks=0, resolution=None)


def _fire(connection: sa.Connection, watch: Row, row: Row, found: Series | None, now: int) -> None:
    silence = Silences(connection, now).covering(row.series, found)
    fields = {"pending_since": None, "silenced_by": silence, "announced": silence is None}
    row = _change(connection, row, started=now, **fields)
    if row.announced:
        outbox.queue(connection, watch, row, now)


def _resolve(
    connection: sa.Connection, watch: Row, row: Row, resolution: Resolution, now: int
) -> None:
    """A pending alert never fired, so it is deleted."""
    if row.pending_since is not None:
        connection.execute(alerts.delete().where(alerts.c.id == row.id))
    elif (row := _change(connection, row, resolved=now, resolution=resolution)).announced:
        outbox.queue(connection, watch, row, now)


def _change(connection: sa.Connection, row: Row, **fields: object) -> Row:
    update = alerts.update().where(alerts.c.id == row.id).values(fields)
    return connection.execute(update.returning(alerts)).one()
