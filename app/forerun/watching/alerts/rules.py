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
from forerun.watching.scoring.accuracy import Accuracy
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun_models import FittedModel, Kind

# By default a series is silent after this many steps without a reading. It is a guess.
_SILENT_STEPS = 5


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


def check_accuracy(accuracy: Accuracy, is_quick: bool) -> RuleResult:
    """A quick model raises none. Its watch fits it again at once, so a user has nothing to do."""
    lost = accuracy.lost and not is_quick
    message = (
        f"The model's recent errors have reached {accuracy.worst:.1f} times its held-out ones."
    )
    return RuleResult("accuracy", lost, not lost, {"message": message})


def check_failure(error: str | None) -> RuleResult:
    return RuleResult("failing", bool(error), not error, {"message": f"The watch fails: {error}"})
