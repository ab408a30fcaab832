"""Whether new readings are news to a forecast at a coarsened step.

Most ticks bring no new cell of such a step, and would only repeat the forecast.
"""

import sqlalchemy as sa

from forerun.series import points
from forerun.series.catalogue import Series
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.rules import silent_after
from forerun.watching.limits import SeriesLimits
from forerun.watching.schemas import WatchRequest
from forerun.watching.state import QuickFit, SeriesState
from forerun_models import Kind


def completed_cell(fit: QuickFit, kind: Kind, newest: int, now: int) -> int:
    """A number that changes when a cell gets its last reading.

    A counter's cell needs a reading after its time, and a held series' cells pass in silence.
    """
    last = {"counter": newest, "held": max(newest, now)}.get(
        kind.name, newest + fit.reading_interval
    )
    return last // fit.step.length


def has_news(
    connection: sa.Connection,
    spec: WatchRequest,
    found: Series,
    limits: SeriesLimits,
    fit: QuickFit,
    state: SeriesState,
    now: int,
    may_lag: bool,
) -> bool:
    """Whether a cell was completed, a limit was passed either way, or the series is silent.

    With `may_lag`, one new cell is no news yet. All series complete theirs at the same tick, and
    this spreads their forecasts over the next ones.
    """
    assert state.seen is not None
    assert state.latest is not None
    basis = state.basis
    assert basis is not None
    # Readings that came behind newer ones may hold a crossing.
    if state.revision != found.revision:
        return True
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
        for limit, odds in zip(limits.numbers, state.latest.limits, strict=True)
    )
