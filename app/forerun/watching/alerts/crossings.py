"""The rule for limits: the odds of a crossing, and readings that have crossed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError
from forerun.base.times import DAY, Bools, Floats, Ints, format_time
from forerun.forecasting.limits import Limit, LimitForecast, format_odds
from forerun.series import points
from forerun.series.catalogue import Series
from forerun.series.interpretation.faults.mending import mend, without_codes
from forerun.series.interpretation.kinds import READINGS_FOR_KIND, infer_kind
from forerun.series.interpretation.strays import newest_usable
from forerun.series.steps import infer_step
from forerun.training.history import MAX_READINGS
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.limits import SeriesLimits, WatchedLimit, length_of
from forerun.watching.schemas import Outlook
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import Crossed, SeriesState
from forerun_models import Kind

# A crossing that arrives behind newer readings counts if it lies within a horizon of the newest, or
# within a day, or without a clock this many samples. An older one is history. They are guesses.
_LATE_TIME, _LATE_SAMPLES = DAY, 100
# The stretches beyond a limit that are remembered apart. It bounds the size of a series' state.
_MOST_STRETCHES = 32


@dataclass(frozen=True)
class Readings:
    """A series' newest readings, oldest first, with all that are new since its last tick.

    `interval` is the usual time between two. `now` is the wall-clock time of the tick.
    """

    found: Series
    kind: Kind
    times: Ints
    values: Floats
    interval: int
    now: int

    @classmethod
    def of(cls, snapshot: SeriesSnapshot, limits: SeriesLimits, before: SeriesState) -> "Readings":
        """From those that its forecast read, and older ones if any of those may be news."""
        found, recent, serving = snapshot.found, snapshot.recent, snapshot.serving
        seen, now, (times, values) = before.seen, snapshot.now, recent.readings
        horizon = serving.request.steps_ahead(recent.grid.step, snapshot.loaded.model.horizon)
        start = _start(found, recent.newest, seen, now, horizon * recent.grid.step.length)
        is_known = all(asked.key in before.crossed for asked, _ in limits.pairs)
        only_appended = is_known and before.revision == found.revision
        first = max(seen + 1 if seen is not None and only_appended else start, found.first or 0)
        if limits.pairs and first < times[0]:
            read = points.newest(snapshot.connection, found, first, int(times[0]) - 1, MAX_READINGS)
            older = without_codes(*read, recent.codes)
            times, values = np.append(older[0], times), np.append(older[1], values)
        kept = slice(min(int(times.searchsorted(start)), len(times) - 1), None)
        return cls(found, recent.kind, times[kept], values[kept], serving.reading_interval, now)

    @classmethod
    def read(
        cls, connection: sa.Connection, found: Series, seen: int | None, now: int
    ) -> "Readings | None":
        """For a series that has no forecast. None if it has no reading."""
        if (last := newest_usable(connection, found, None, now)[0]) is None:
            return None
        read = points.newest(connection, found, None, last, READINGS_FOR_KIND)
        mended = mend(found.name, found.clock, *read, (found.min, found.max))
        if not len(times := mended.times):
            return None
        kind = infer_kind(times, mended.values, found.clock, found.unit, found.kind)
        interval = infer_step(times, found.clock).length if len(times) > 1 else 1
        kept = slice(int(times.searchsorted(_start(found, int(times[-1]), seen, now, 0))), None)
        return cls(found, kind, times[kept], mended.values[kept], interval, now)

    @property
    def newest(self) -> int:
        return int(self.times[-1])

    def beyond(self, limit: Limit | Crossed) -> Bools:
        own = Limit.model_construct(above=limit.above, below=limit.below)
        bounds = self.found.min, self.found.max
        return own.for_readings(self.kind, bounds).is_crossed_by(self.values)


def _start(found: Series, newest: int, seen: int | None, now: int, horizon: int) -> int:
    """A clock that ran ahead may have put the newest reading in the future, so now counts too."""
    late = max(horizon, _LATE_TIME if found.clock else _LATE_SAMPLES)
    start = (min(newest, now) if found.clock else newest) - late
    return max(start if seen is None else min(start, seen + 1), -(2**63))


def check_limits(
    limits: SeriesLimits, outlook: Outlook | None, readings: Readings, before: SeriesState
) -> tuple[list[RuleResult], dict[str, Any]]:
    """The result of each limit, and the fields of the next `SeriesState` that follow from them."""
    results, crossed = [], {}
    for index, (asked, limit) in enumerate(limits.pairs):
        beyond, known = readings.beyond(limit), before.crossed.get(asked.key)
        wait = pending_length(asked, readings.found, readings.interval)
        lasting = _lasting(readings.times, beyond, wait) & _is_news(readings, before, known)
        reading = _reading_to_tell(limit, readings, lasting, bool(beyond[-1]))
        result = _result(
            asked, limit, outlook.limits[index] if outlook else None, readings, reading, outlook
        )
        # Readings that stayed beyond the limit for long enough need no further wait.
        results.append(replace(result, pending_for=0 if lasting.any() else wait))
        stretches = _stretches(readings.times, beyond, known.stretches if known else [])
        crossed[asked.key] = Crossed(above=limit.above, below=limit.below, stretches=stretches)
    state = {"seen": readings.newest, "revision": readings.found.revision, "crossed": crossed}
    return results, state


def _is_news(readings: Readings, before: SeriesState, known: Crossed | None) -> Bools:
    """The readings that came since the last tick. Of those that came behind newer ones, only a
    crossing can be told apart: it was none then."""
    times = readings.times
    if before.seen is None:
        return np.zeros(len(times), np.bool_)
    news: Bools = times > before.seen
    if known and before.revision != readings.found.revision:
        late = readings.beyond(known)
        for first, last in known.stretches:
            late &= (times < first) | (times > last)
        news |= late
    return news


def _lasting(times: Ints, beyond: Bools, length: int) -> Bools:
    """The readings that end a stretch beyond the limit of at least this length."""
    starts = beyond & np.diff(beyond, prepend=False)
    since = times[np.maximum.accumulate(np.where(starts, np.arange(len(times)), 0))]
    lasting: Bools = beyond & (times - since >= length)
    return lasting


def _stretches(times: Ints, beyond: Bools, known: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Of the `known` ones, those before `times` stay, since a later tick may read further back."""
    found = [(first, min(last, int(times[0]) - 1)) for first, last in known if first < times[0]]
    edges = np.flatnonzero(np.diff(beyond, prepend=False, append=False))
    for first, last in zip(
        times[edges[::2]].tolist(), times[edges[1::2] - 1].tolist(), strict=True
    ):
        if found and found[-1][1] == first - 1:
            first = found.pop()[0]
        found.append((first, last))
    # Where there are too many, the oldest are remembered as one.
    if (extra := len(found) - _MOST_STRETCHES) > 0:
        found[: extra + 1] = [(found[0][0], found[extra][1])]
    return found


def _reading_to_tell(
    limit: Limit, readings: Readings, new_crossings: Bools, is_beyond: bool
) -> int | None:
    """The index of the newest reading if that is beyond the limit. Else of the lowest new one if
    that is under it, or of the highest that crosses it."""
    if is_beyond:
        return len(readings.times) - 1
    if not len(crossing := np.flatnonzero(new_crossings)):
        return None
    values = readings.values[crossing]
    is_low = limit.below is not None and values.min() <= limit.below
    return int(crossing[values.argmin() if is_low else values.argmax()])


def _result(
    asked: WatchedLimit,
    limit: Limit,
    odds: LimitForecast | None,
    readings: Readings,
    crossed: int | None,
    outlook: Outlook | None,
) -> RuleResult:
    """It fires at the limit's probability, or on a new reading beyond it, whatever the forecast.

    It is clear only under half that probability, so that odds near the threshold do not flap.
    """
    found, chance = readings.found, odds.probability if odds else 0.0
    words = limit.describe((found.min, found.max))
    details = limit.model_dump(exclude_none=True) | {"limit": asked.model_dump(mode="json")}
    details |= {"reading": float(readings.values[-1]), "crossed": crossed is not None}
    if odds and outlook:
        details |= odds.model_dump(include={"probability", "expected_time", "time_to_limit"})
        details["origin"] = outlook.origin
        details["message"] = (
            f"A reading {words} is {format_odds(chance)} likely, and expected at "
            f"{odds.expected_time}."
        )
    if crossed is not None:
        when = format_time(int(readings.times[crossed]), found.clock)
        reading = float(readings.values[crossed])
        details |= {"expected_time": when, "reading": reading}
        details["message"] = f"The reading at {when} is {reading:.10g}, which is {words}."
    # A held value goes on in silence.
    is_held = readings.kind.name == "held" and found.clock
    return RuleResult(
        "limit",
        firing=crossed is not None or chance >= asked.probability,
        clear=chance < asked.probability / 2,
        details=details,
        qualifier=asked.key,
        readings_at=max(readings.newest, readings.now) if is_held else readings.newest,
    )


def pending_length(asked: WatchedLimit, found: Series, interval: int) -> int:
    """A limit's `for`, in the units of the series' times."""
    if not isinstance(asked.pending_for, str):
        return (asked.pending_for or 0) * interval
    if not found.clock:
        raise InvalidError("The series has no clock, so a limit's `for` is a number of steps.")
    return length_of(asked.pending_for)
