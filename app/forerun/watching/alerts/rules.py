"""What counts as trouble, and as all clear, for each kind of alert."""

import numpy as np

from forerun.base.times import MINUTE, format_moment, format_time
from forerun.forecasting.limits import LimitForecast, format_odds
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.trust import stuck_warning
from forerun.series import points
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.episodes import Sign
from forerun.watching.scoring.drift import Drift
from forerun.watching.scoring.issued import ROWS, Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import Subject
from forerun.watching.shapes import WatchedLimit, length_of
from forerun.watching.state import SeriesMemory
from forerun_models import FittedModel

_SILENT_STEPS = 5
# Times the distance to the 0.001 and 0.999 quantiles: six deviations of a normal error.
_FAR = 2
_CALM_READINGS = 10


def new_extremes(subject: Subject, seen: int | None) -> list[tuple[int, float]]:
    """The time and value of the lowest and the highest reading after the time `seen`."""
    if seen is None or subject.recent.newest <= seen:
        return []
    times, values = points.newest(
        subject.connection, subject.found, seen + 1, subject.recent.newest, MAX_READINGS
    )
    return (
        [(int(times[at]), float(values[at])) for at in (values.argmin(), values.argmax())]
        if len(times)
        else []
    )


def of_limit(
    limit: WatchedLimit,
    odds: LimitForecast,
    recent: RecentReadings,
    extremes: list[tuple[int, float]],
) -> Sign:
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
    return Sign(
        "limit",
        trouble=bool(crossed) or chance >= limit.probability,
        clear=chance < limit.probability / 2,
        details={"reading": recent.reading, **details, "message": message},
        about=f"{limit.above!r} {limit.below!r} {limit.probability!r}",
    )


def of_anomaly(subject: Subject, forecasts: list[Issued], memory: SeriesMemory) -> Sign:
    """Holds the cells that `memory` has not checked against `forecasts`, in their order."""
    if not forecasts or memory.checked is None:
        return Sign("anomaly", trouble=False, clear=memory.calm >= _CALM_READINGS)
    times = np.concatenate([forecast.times for forecast in forecasts])
    values, lowest, lower, upper, highest, widening = (
        np.concatenate([getattr(forecast, name) for forecast in forecasts]) for name in ROWS
    )
    actual, step = subject.actuals(forecasts).at(times), subject.loaded.step
    new = np.flatnonzero(
        ~np.isnan(actual) & (steps_between(memory.checked, times, step.length) > 0)
    )
    miss = actual - values
    # A band that was narrowed in a calm spell makes nothing stranger.
    reach = _FAR * np.abs(np.where(miss < 0, lowest, highest) - values) / np.minimum(widening, 1)
    far = new[
        (np.abs(miss) > np.maximum(reach, 1.5 * _resolution(subject)) + 1e-6 * np.abs(values))[new]
    ]
    memory.calm = int((new > far[-1]).sum()) if len(far) else memory.calm + len(new)
    if not len(far):
        return Sign("anomaly", trouble=False, clear=memory.calm >= _CALM_READINGS)
    worst = far[np.argmax(np.abs(miss[far]))]
    message = (
        f"The reading at {format_time(int(times[worst]), step.clock)} is {actual[worst]:.10g}. The "
        f"forecast was {values[worst]:.6g}, likely between {lower[worst]:.6g} and "
        f"{upper[worst]:.6g}."
    )
    return Sign("anomaly", True, False, {"message": message, "reading": float(actual[worst])})


def _resolution(subject: Subject) -> float:
    """A sensor that counts in whole steps may take one at any time."""
    changes, (low, high) = (
        np.abs(np.diff(subject.recent.grid.values / 2)),
        subject.profile.trained_range or (0, 0),
    )
    usual = changes[(changes > 0) & (changes <= (high - low) / 2)]
    return 2 * float(usual.min()) if len(usual) else 0.0


def of_silence(
    silent_after: str | None, recent: RecentReadings, memory: SeriesMemory, now: int
) -> Sign:
    """A series without a clock has no pace of its own, so it needs `silent_after`."""
    step = recent.grid.step
    if memory.heard is None or memory.seen != recent.newest:
        memory.heard = now
    last = recent.newest if step.clock else memory.heard
    most = length_of(silent_after) if silent_after else max(_SILENT_STEPS * step.length, MINUTE)
    silent = now - last > most and bool(step.clock or silent_after)
    message = f"No reading has come since {format_moment(last)}."
    return Sign("silent", silent, not silent, {"message": message, "reading": recent.reading})


def of_sticking(model: FittedModel, recent: RecentReadings) -> Sign:
    message = stuck_warning(model, recent)
    return Sign(
        "stuck", bool(message), not message, {"message": message, "reading": recent.reading}
    )


def of_accuracy(drift: Drift) -> Sign:
    message = f"The model's recent errors have reached {drift.worst:.1f} times its held-out ones."
    return Sign("accuracy", drift.lost, not drift.lost, {"message": message})


def of_failure(error: str | None) -> Sign:
    return Sign("failing", bool(error), not error, {"message": f"The watch fails: {error}"})
