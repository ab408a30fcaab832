"""Whether a series' newest forecast still stands, so that a tick need not make another.

At a coarsened step, most ticks bring no new cell and would only repeat the forecast.
"""

import hashlib

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.series import points
from forerun.series.catalogue import Series
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.rules import silent_after
from forerun.watching.schemas import WatchRequest
from forerun.watching.state import Basis, QuickFit, SeriesState
from forerun.watching.tables import alerts
from forerun_models import Kind


def inputs_of(watch: Row, found: Series, model_id: int, retraction: int) -> str:
    """A hash of all that a forecast depends on, besides its model and the new readings."""
    # Each tick and each change raises the revision, so this counts the changes to the watch.
    changes = watch.revision - watch.ticks
    own = found.id, found.kind, found.unit, found.timezone, found.min, found.max, found.wears
    return hashlib.sha256(repr((changes, own, model_id, retraction)).encode()).hexdigest()[:16]


def completed_cell(fit: QuickFit, kind: Kind, newest: int, now: int) -> int:
    """A number that changes when a cell gets its last reading.

    A counter's cell needs a reading after its time, and a held series' cells pass in silence.
    """
    last = {"counter": newest, "held": max(newest, now)}.get(
        kind.name, newest + fit.reading_interval
    )
    return last // fit.step.length


def with_changing_alerts(connection: sa.Connection, watch_id: int) -> set[str]:
    """The series that have an alert which may resolve at this tick, with no new cell."""
    own = alerts.c
    may_resolve = (own.clear_ticks > 0) | own.kind.in_(("silent", "failing"))
    query = sa.select(own.series).filter_by(watch_id=watch_id, resolved=None).where(may_resolve)
    return set(connection.scalars(query))


def has_news(
    connection: sa.Connection,
    spec: WatchRequest,
    found: Series,
    fit: QuickFit,
    state: SeriesState,
    basis: Basis,
    now: int,
    may_lag: bool,
) -> bool:
    """Whether a cell was completed, a limit was passed either way, or the series is silent.

    With `may_lag`, one new cell is no news yet. All series complete theirs at the same tick, and
    this spreads their forecasts over the next ones.
    """
    assert state.seen is not None
    assert state.latest is not None
    times, values = points.newest(connection, found, state.seen + 1, None, MAX_READINGS)
    newest = int(times[-1]) if len(times) else state.seen
    cell = completed_cell(fit, basis.kind, newest, now)
    if basis.cell is None or not 0 <= cell - basis.cell <= may_lag:
        return True
    most = silent_after(spec.silent_after, fit.reading_interval, True, basis.kind)
    if most is not None and now - newest > most:
        return True
    bounds = found.min, found.max
    return any(
        (limit.for_readings(basis.kind, bounds).is_crossed_by(values) != odds.already_crossed).any()
        for limit, odds in zip(spec.limits, state.latest.limits, strict=True)
    )
