"""The rule for anomalies: readings far from their forecast, unless the limits answer for them.

A level that moves and stays, as a disk's does when a file is copied, goes into the next forecast.
The odds of the watch's limits then say whether it matters, so it raises no alert of its own.
"""

from typing import NamedTuple

import numpy as np

from forerun.base.times import Bools, Floats, format_time
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.scoring.issued import ROWS, Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import SeriesState
from forerun_models import MAX_MAGNITUDE

# An anomaly is this many times as far from its forecast as the 0.001 or 0.999 quantile. That is
# about six standard deviations of a normal error. It is a guess.
_ANOMALY_FACTOR = 2
# An anomaly is also more than this many of the sensor's smallest steps, so that one step of a
# coarse sensor is none, and more than this share of the value, which rules out rounding. Guesses.
_MIN_RESOLUTIONS, _ROUNDING = 1.5, 1e-6
# An anomaly is clear after this many normal readings in a row. It is a guess.
_NORMAL_TO_CLEAR = 10
# Up to this many far readings that then come back are a spike. The forecast waits as long before it
# follows a jump.
_SPIKE_STEPS = 3
# A reading under this share of its forecast has all but vanished, as when a pump stops. A guess.
_VANISHED = 0.1


class AnomalyCheck(NamedTuple):
    """`normal_readings` counts those in a row. Cells after the time `checked` are undecided."""

    result: RuleResult
    normal_readings: int
    checked: int


def check_anomaly(
    snapshot: SeriesSnapshot, forecasts: list[Issued], state: SeriesState
) -> AnomalyCheck:
    """Compare the cells after `state.checked` with `forecasts`, which must be oldest first."""
    if not forecasts or state.checked is None:
        return _no_anomaly(state.normal_readings, snapshot.newest)
    times = np.concatenate([forecast.times for forecast in forecasts])
    values, lowest, lower, upper, highest, widening = (
        np.concatenate([getattr(forecast, name) for forecast in forecasts]) for name in ROWS
    )
    actual, step = snapshot.actuals(forecasts).following(forecasts), snapshot.loaded.step
    new = np.flatnonzero(~np.isnan(actual) & (steps_between(state.checked, times, step.length) > 0))
    error = actual - values
    tail = np.abs(np.where(error < 0, lowest, highest) - values)
    # A widening below 1 is divided out, or a quiet period would make ordinary errors anomalies.
    threshold = _ANOMALY_FACTOR * tail / np.minimum(widening, 1)
    threshold = np.maximum(threshold, _MIN_RESOLUTIONS * _resolution(snapshot, state.checked))
    is_far = (np.abs(error) > threshold + _ROUNDING * np.abs(values))[new]
    spikes, is_open = _spikes(is_far, actual[new], error[new])
    anomalies = new[spikes | (is_far & _is_drastic(snapshot, actual[new], error[new]))]
    if not len(anomalies):
        if is_open:
            # The next tick judges these cells again, against the same forecast.
            return _no_anomaly(state.normal_readings, state.checked)
        return _no_anomaly(state.normal_readings + len(new), snapshot.newest)
    worst = anomalies[np.argmax(np.abs(error[anomalies]))]
    reading = float(snapshot.recent.kind.wrapped(actual[worst]))
    message = (
        f"The reading at {format_time(int(times[worst]), step.clock)} is {reading:.10g}. The "
        f"forecast was {values[worst]:.6g}, likely between {lower[worst]:.6g} and "
        f"{upper[worst]:.6g}."
    )
    details = {"message": message, "reading": reading}
    result = RuleResult("anomaly", True, False, details)
    return AnomalyCheck(result, int((new > anomalies[-1]).sum()), snapshot.newest)


def _is_drastic(snapshot: SeriesSnapshot, actual: Floats, error: Floats) -> Bools:
    """Whether each far reading is an anomaly even if it lasts.

    It is if it has all but vanished, or if it or one more such step crosses a limit. All are where
    there is no limit to answer for them, and in a counter, whose leap is a spike of its rate.
    """
    recent, limits = snapshot.recent, snapshot.serving.request.limits
    drastic: Bools = np.abs(actual) < _VANISHED * np.abs(actual - error)
    following = actual + np.diff(error, prepend=0)
    for limit in limits:
        applied = limit.for_readings(recent.kind, recent.bounds)
        drastic |= applied.is_crossed_by(actual) | applied.is_crossed_by(following)
    return drastic | (not limits or recent.kind.name == "counter")


def _spikes(is_far: Bools, actual: Floats, error: Floats) -> tuple[Bools, bool]:
    """Which readings were far only briefly and came back, and whether the newest yet may."""
    spikes, is_open = np.zeros(len(is_far), bool), False
    for begin, end in np.flatnonzero(np.diff(is_far, prepend=False, append=False)).reshape(-1, 2):
        if end - begin > _SPIKE_STEPS:
            continue
        if is_open := bool(end == len(is_far)):
            break
        # A band that widens, or a later forecast, also takes in a level that has stayed. A reading
        # far under a forecast that expected a rise to go on has not come back either.
        peak = begin + np.argmax(np.abs(error[begin:end]))
        left = max(abs(error[end] / error[peak]), 1 + (actual[end] - actual[peak]) / error[peak])
        spikes[begin:end] = left < 0.5
    return spikes, is_open


def _no_anomaly(normal_readings: int, checked: int) -> AnomalyCheck:
    clear = normal_readings >= _NORMAL_TO_CLEAR
    return AnomalyCheck(RuleResult("anomaly", False, clear), normal_readings, checked)


def _resolution(snapshot: SeriesSnapshot, checked: int) -> float:
    """The smallest recent change between two readings, or between a counter's increments.

    A change must be within the size of the trained range, or where there is none, be older than the
    time `checked`. Otherwise a flat series' first jump would be its resolution.
    """
    grid, span = snapshot.recent.grid, snapshot.profile.trained_range
    values = grid.values
    if grid.kind.name in ("counter", "angle"):
        older = values[: max(len(values) - snapshot.steps_since(checked), 0)]
        values, span = grid.kind.forward(older.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)), (0, np.inf)
    # The values are halved first, so that the difference of two huge ones cannot overflow.
    changes, (low, high) = np.abs(np.diff(values / 2)), span or (0, 0)
    usual = changes[(changes > 0) & (changes <= (high - low) / 2)]
    return 2 * float(usual.min()) if len(usual) else 0.0
