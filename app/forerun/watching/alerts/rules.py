"""Alerting rules: for each kind of alert, when it fires and when all is clear."""

import numpy as np

from forerun.base.times import MINUTE, Floats, Ints, format_moment, format_time
from forerun.forecasting.limits import LimitForecast, format_odds
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.trust import stuck_warning
from forerun.series import points
from forerun.series.interpretation.faults.mending import without_codes
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.schemas import WatchedLimit, length_of
from forerun.watching.scoring.drift import Drift
from forerun.watching.scoring.issued import ROWS, Issued
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import SeriesState
from forerun_models import MAX_MAGNITUDE, FittedModel, Kind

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


def new_readings(snapshot: SeriesSnapshot, seen: int | None) -> tuple[Ints, Floats] | None:
    """The times and values of the readings after the time `seen`, if there may be any."""
    newest = snapshot.recent.newest
    if seen is None or newest <= seen:
        return None
    new = points.newest(snapshot.connection, snapshot.found, seen + 1, newest, MAX_READINGS)
    return without_codes(*new, snapshot.recent.codes)


def _worst_crossing(
    limit: WatchedLimit, recent: RecentReadings, times: Ints, values: Floats
) -> tuple[int, float] | None:
    """The lowest reading if that is under the limit, and else the highest that crosses it."""
    applied = limit.for_readings(recent.kind, recent.bounds)
    if not len(crossing := np.flatnonzero(applied.is_crossed_by(values))):
        return None
    lowest, highest = crossing[[values[crossing].argmin(), values[crossing].argmax()]]
    worst = lowest if applied.below is not None and values[lowest] < applied.below else highest
    return int(times[worst]), float(values[worst])


def check_limit(
    limit: WatchedLimit,
    odds: LimitForecast,
    recent: RecentReadings,
    new: tuple[Ints, Floats] | None,
) -> RuleResult:
    """Fires at the limit's probability, or on a new reading beyond it, whatever the forecast.

    It is clear only under half that probability, so that odds near the threshold do not flap.
    """
    chance, words = odds.probability, limit.describe(recent.bounds)
    shown = {"above", "below", "probability", "expected_time", "time_to_limit"}
    details = odds.model_dump(include=shown)
    message = (
        f"A reading {words} is {format_odds(chance)} likely, and expected at {odds.expected_time}."
    )
    crossed = (recent.newest, recent.reading) if odds.already_crossed else None
    if new and not crossed:
        crossed = _worst_crossing(limit, recent, *new)
    if crossed:
        time, reading = crossed
        when = format_time(time, recent.grid.step.clock)
        message = f"The reading at {when} is {reading:.10g}, which is {words}."
        details |= {"expected_time": when, "reading": reading}
    return RuleResult(
        "limit",
        firing=bool(crossed) or chance >= limit.probability,
        clear=chance < limit.probability / 2,
        details={
            "reading": recent.reading,
            **details,
            "message": message,
            "crossed": bool(crossed),
        },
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
    actual, step = snapshot.actuals(forecasts).following(forecasts), snapshot.loaded.step
    new = np.flatnonzero(~np.isnan(actual) & (steps_between(state.checked, times, step.length) > 0))
    error = actual - values
    tail = np.abs(np.where(error < 0, lowest, highest) - values)
    # A widening below 1 is divided out, or a quiet period would make ordinary errors anomalies.
    threshold = _ANOMALY_FACTOR * tail / np.minimum(widening, 1)
    threshold = np.maximum(threshold, _MIN_RESOLUTIONS * _resolution(snapshot, state.checked))
    anomalies = new[(np.abs(error) > threshold + _ROUNDING * np.abs(values))[new]]
    if not len(anomalies):
        return _no_anomaly(state.normal_readings + len(new))
    worst = anomalies[np.argmax(np.abs(error[anomalies]))]
    reading = float(snapshot.recent.kind.wrapped(actual[worst]))
    message = (
        f"The reading at {format_time(int(times[worst]), step.clock)} is {reading:.10g}. The "
        f"forecast was {values[worst]:.6g}, likely between {lower[worst]:.6g} and "
        f"{upper[worst]:.6g}."
    )
    details = {"message": message, "reading": reading}
    return RuleResult("anomaly", True, False, details), int((new > anomalies[-1]).sum())


def _no_anomaly(normal_readings: int) -> tuple[RuleResult, int]:
    clear = normal_readings >= _NORMAL_TO_CLEAR
    return RuleResult("anomaly", firing=False, clear=clear), normal_readings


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


def silent_after(asked: str | None, interval: int, clock: bool, kind: Kind) -> int | None:
    """The age at which a series' newest reading is too old, or None if it never is.

    A series without a clock can be silent only if an age was `asked` for. So can a held series,
    since it sends nothing while its value lasts.
    """
    if asked:
        return length_of(asked)
    return max(_SILENT_STEPS * interval, MINUTE) if clock and kind.name != "held" else None


def check_silence(asked: str | None, snapshot: SeriesSnapshot, arrived: int) -> RuleResult:
    """Fires when the newest reading is too old.

    A series without a clock has no times to judge by. Its age counts from `arrived`, the wall-clock
    time at which the reading was first found.
    """
    recent, clock = snapshot.recent, snapshot.found.clock
    last = recent.newest if clock else arrived
    most = silent_after(asked, snapshot.serving.reading_interval, clock, recent.kind)
    silent = most is not None and snapshot.now - last > most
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
