"""Alerting rules: for each kind of alert, when it fires and when all is clear."""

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

# By default a series is silent after this many steps without a reading. It is a guess.
_SILENT_STEPS = 5
# An anomaly is this many times as far from its forecast as the 0.001 or 0.999 quantile. That is
# about six standard deviations of a normal error. It is a guess.
_ANOMALY_FACTOR = 2
# An anomaly is also more than this many of the sensor's smallest steps, so that one step of a
# coarse sensor is none, and more than this share of the value, which rules out rounding. Guesses.
_MIN_RESOLUTIONS, _ROUNDING = 1.5, 1e-6
# An anomaly is clear after this many normal readings in a row. It is a guess.
_NORMAL_TO_CLEAR = 10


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
    """Fires at the limit's probability, or on a new reading beyond it, whatever the forecast.

    It is clear only under half that probability, so that odds near the threshold do not flap.
    """
    chance, words = odds.probability, limit.describe()
    details = odds.model_dump(include={"above", "below", "probability", "expected_time"})
    message = (
        f"A reading {words} is {format_odds(chance)} likely, and expected at {odds.expected_time}."
    )
    crossed = [(recent.newest, recent.reading)] * odds.already_crossed
    crossed += [pair for pair in extremes if limit.for_the_model().is_crossed_by(np.array(pair[1]))]
    if crossed:
        time, reading = crossed[0]
        when = format_time(time, recent.grid.step.clock)
        message = f"The reading at {when} is {reading:.10g}, which is {words}."
        details |= {"expected_time": when, "reading": reading}
    return RuleResult(
        "limit",
        firing=bool(crossed) or chance >= limit.probability,
        clear=chance < limit.probability / 2,
        details={"reading": recent.reading, **details, "message": message},
        qualifier=f"{limit.above!r} {limit.below!r} {limit.probability!r}",
    )


def check_anomaly(
    snapshot: SeriesSnapshot, forecasts: list[Issued], state: SeriesState
) -> tuple[RuleResult, int]:
    """Compare the cells after `state.checked` with `forecasts`, which must be oldest first.

    Also returns how many readings in a row have now been normal.
    """
    if not forecasts or state.checked is None:
        return _no_anomaly(state.normal_readings)
    times = np.concatenate([forecast.times for forecast in forecasts])
    values, lowest, lower, upper, highest, widening = (
        np.concatenate([getattr(forecast, name) for forecast in forecasts]) for name in ROWS
    )
    actual, step = snapshot.actuals(forecasts).at(times), snapshot.loaded.step
    new = np.flatnonzero(~np.isnan(actual) & (steps_between(state.checked, times, step.length) > 0))
    error = actual - values
    tail = np.abs(np.where(error < 0, lowest, highest) - values)
    # A widening below 1 is divided out, or a quiet period would make ordinary errors anomalies.
    threshold = _ANOMALY_FACTOR * tail / np.minimum(widening, 1)
    threshold = np.maximum(threshold, _MIN_RESOLUTIONS * _resolution(snapshot))
    anomalies = new[(np.abs(error) > threshold + _ROUNDING * np.abs(values))[new]]
    if not len(anomalies):
        return _no_anomaly(state.normal_readings + len(new))
    worst = anomalies[np.argmax(np.abs(error[anomalies]))]
    message = (
        f"The reading at {format_time(int(times[worst]), step.clock)} is {actual[worst]:.10g}. The "
        f"forecast was {values[worst]:.6g}, likely between {lower[worst]:.6g} and "
        f"{upper[worst]:.6g}."
    )
    details = {"message": message, "reading": float(actual[worst])}
    return RuleResult("anomaly", True, False, details), int((new > anomalies[-1]).sum())


def _no_anomaly(normal_readings: int) -> tuple[RuleResult, int]:
    clear = normal_readings >= _NORMAL_TO_CLEAR
    return RuleResult("anomaly", firing=False, clear=clear), normal_readings


def _resolution(snapshot: SeriesSnapshot) -> float:
    """The smallest recent change between two readings that is within the trained range's size."""
    # The values are halved first, so that the difference of two huge ones cannot overflow.
    changes = np.abs(np.diff(snapshot.recent.grid.values / 2))
    low, high = snapshot.profile.trained_range or (0, 0)
    usual = changes[(changes > 0) & (changes <= (high - low) / 2)]
    return 2 * float(usual.min()) if len(usual) else 0.0


def check_silence(
    silent_after: str | None, recent: RecentReadings, arrived: int, now: int
) -> RuleResult:
    """Fires when the newest reading is too old.

    A series without a clock has no times to judge by. Its age counts from `arrived`, the wall-clock
    time at which the reading was first found, and it can be silent only if `silent_after` is set.
    """
    step = recent.grid.step
    last = recent.newest if step.clock else arrived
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
