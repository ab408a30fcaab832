"""What counts as trouble, and as all clear, for each kind of alert."""

import numpy as np

from forerun.base.times import MINUTE, format_moment, format_time
from forerun.forecasting.limits import LimitForecast, format_odds
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.trust import stuck_warning
from forerun.series import points
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.schemas import WatchedLimit, length_of
from forerun.watching.scoring.drift import Drift
from forerun.watching.scoring.issued import ROWS, Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import SeriesState
from forerun_models import FittedModel

_SILENT_STEPS = 5
# Times the distance to the 0.001 and 0.999 quantiles: six deviations of a normal error.
_FAR = 2
_CALM_READINGS = 10


def new_extremes(snapshot: SeriesSnapshot, seen: int | None) -> list[tuple[int, float]]:
    """The time and value of the lowest and the highest reading after the time `seen`."""
    if seen is None or snapshot.recent.newest <= seen:
        return []
    times, values = points.newest(
        snapshot.connection, snapshot.found, seen + 1, snapshot.recent.newest, MAX_READINGS
    )
    return (
        [(int(times[at]), float(values[at])) for at in (values.argmin(), values.argmax())]
        if len(times)
        else []
    )


def check_limit(
    limit: WatchedLimit,
    odds: LimitForecast,
    recent: RecentReadings,
    extremes: list[tuple[int, float]],
) -> RuleResult:
    """A new reading that is beyond the limit is trouble, whatever the forecast says."""
    chance, words = odds.probability, limit.describe()
    details = odds.model_dump(include={"above", "below", "probability", "expected_time"})
    message = (
        f"A reading {words} is {format_odds(chance)} likely, and expected at {odds.expected_time}."
    )
    crossed = [(recent.newest, recent.reading)] * odds.already_crossed
    crossed += [pair for pair in extremes if limit.for_the_model().is_crossed_by(np.array(pair[1]))]
    for time, reading in crossed[:1]:
        when = format_time(time, recent.grid.step.clock)
        message = f"The reading at {when} is {reading:.10g}, which is {words}."
        details |= {"expected_time": when, "reading": reading}
    return RuleResult(
        "limit",
        trouble=bool(crossed) or chance >= limit.probability,
        clear=chance < limit.probability / 2,
        details={"reading": recent.reading, **details, "message": message},
        about=f"{limit.above!r} {limit.below!r} {limit.probability!r}",
    )


def check_anomaly(
    snapshot: SeriesSnapshot, forecasts: list[Issued], state: SeriesState
) -> RuleResult:
    """Holds the cells that `state` has not checked against `forecasts`, in their order."""
    if not forecasts or state.checked is None:
        return RuleResult("anomaly", trouble=False, clear=state.calm >= _CALM_READINGS)
    times = np.concatenate([forecast.times for forecast in forecasts])
    values, lowest, lower, upper, highest, widening = (
        np.concatenate([getattr(forecast, name) for forecast in forecasts]) for name in ROWS
    )
    actual, step = snapshot.actuals(forecasts).at(times), snapshot.loaded.step
    new = np.flatnonzero(~np.isnan(actual) & (steps_between(state.checked, times, step.length) > 0))
    miss = actual - values
    # A band that was narrowed in a calm spell makes nothing stranger.
    reach = _FAR * np.abs(np.where(miss < 0, lowest, highest) - values) / np.minimum(widening, 1)
    far = new[
        (np.abs(miss) > np.maximum(reach, 1.5 * _resolution(snapshot)) + 1e-6 * np.abs(values))[new]
    ]
    state.calm = int((new > far[-1]).sum()) if len(far) else state.calm + len(new)
    if not len(far):
        return RuleResult("anomaly", trouble=False, clear=state.calm >= _CALM_READINGS)
    worst = far[np.argmax(np.abs(miss[far]))]
    message = (
        f"The reading at {format_time(int(times[worst]), step.clock)} is {actual[worst]:.10g}. The "
        f"forecast was {values[worst]:.6g}, likely between {lower[worst]:.6g} and "
        f"{upper[worst]:.6g}."
    )
    return RuleResult("anomaly", True, False, {"message": message, "reading": float(actual[worst])})


def _resolution(snapshot: SeriesSnapshot) -> float:
    """A sensor that counts in whole steps may take one at any time."""
    changes, (low, high) = (
        np.abs(np.diff(snapshot.recent.grid.values / 2)),
        snapshot.profile.trained_range or (0, 0),
    )
    usual = changes[(changes > 0) & (changes <= (high - low) / 2)]
    return 2 * float(usual.min()) if len(usual) else 0.0


def check_silence(
    silent_after: str | None, recent: RecentReadings, state: SeriesState, now: int
) -> RuleResult:
    """A series without a clock has no pace of its own, so it needs `silent_after`."""
    step = recent.grid.step
    if state.heard is None or state.seen != recent.newest:
        state.heard = now
    last = recent.newest if step.clock else state.heard
    most = length_of(silent_after) if silent_after else max(_SILENT_STEPS * step.length, MINUTE)
    silent = now - last > most and bool(step.clock or silent_after)
    message = f"No reading has come since {format_moment(last)}."
    return RuleResult("silent", silent, not silent, {"message": message, "reading": recent.reading})


def check_stuck(model: FittedModel, recent: RecentReadings) -> RuleResult:
    message = stuck_warning(model, recent)
    return RuleResult(
        "stuck", bool(message), not message, {"message": message, "reading": recent.reading}
    )


def check_accuracy(drift: Drift) -> RuleResult:
    message = f"The model's recent errors have reached {drift.worst:.1f} times its held-out ones."
    return RuleResult("accuracy", drift.lost, not drift.lost, {"message": message})


def check_failure(error: str | None) -> RuleResult:
    return RuleResult("failing", bool(error), not error, {"message": f"The watch fails: {error}"})
