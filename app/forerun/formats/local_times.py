"""Turning the local times in a stream of messages into UTC.

A time in the repeated hour belongs to the pass in which it arrives. If it is late, it belongs to
the pass that continues its series, or else to the first. A time in the skipped hour is from a clock
that has not gone forward yet, unless its arrival shows that it went early.
"""

from collections import OrderedDict
from zoneinfo import ZoneInfo

from forerun.base.times import MINUTE, to_datetime, to_nanoseconds

# Series whose pace is remembered. It only bounds memory.
_MAX_SERIES = 50_000
# How far a reading of a steady series may lie from where its pace puts it. A guess.
_JITTER = MINUTE


class LocalClock:
    """Reads times in `zone`, or in UTC if that is None.

    When clocks go back, an hour's times come twice. A live message belongs to the pass in which it
    arrives. A late one, as after an outage, belongs to the pass that continues its series.
    """

    def __init__(self, zone: str | None = None) -> None:
        self.zone = zone
        self._rules = ZoneInfo(zone) if zone else None
        # Each series' last time, and the step that led to it.
        self._paces = OrderedDict[str, tuple[int, int]]()

    def to_utc(self, local: int, series: str, arrived: int) -> int:
        """`local` is what the clock showed, in nanoseconds as if that were UTC."""
        if self._rules is None:
            return local
        shown = to_datetime(local).replace(tzinfo=self._rules)
        before, after = (to_nanoseconds(shown.replace(fold=f)) + local % 1_000 for f in (0, 1))
        pace = self._paces.pop(series, None)
        if before < after:
            time = _one_pass(before, after, arrived, pace)
        else:
            # A time in a skipped hour is from a clock that has not gone forward yet, unless its
            # arrival shows that the clock went early.
            time = after if 2 * abs(arrived - after) < before - after else before
        last, step = pace or (time, 0)
        self._paces[series] = time, time - last if time > last else step
        if len(self._paces) > _MAX_SERIES:
            self._paces.popitem(last=False)
        return time


def _one_pass(first: int, second: int, arrived: int, pace: tuple[int, int] | None) -> int:
    """Which of a repeated time's two moments is meant."""
    half = (second - first) // 2
    if arrived < first + half:
        return first
    delay = abs(arrived - second)
    if pace is None:
        return second if delay < half else first
    last, expected = pace[0], sum(pace)
    is_live = delay < half and delay <= abs(expected - first)
    if is_live or abs(expected - second) < _JITTER:
        return second
    return first if first > last or expected < first + half else second
