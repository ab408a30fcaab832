"""The step of a grid: reading it from text, writing it, and inferring it from times."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal

import numpy as np

from forerun.base.errors import InvalidError, quote
from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints, format_duration

# A twelfth of the Gregorian year.
MEAN_MONTH = 2_629_746 * SECOND
_MAX_MONTHS = 1_200
_LONGEST = _MAX_MONTHS * MEAN_MONTH
_NUMBER = r"([0-9]{1,12}(?:\.[0-9]{1,9})?)"
_ISO = re.compile(
    rf"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?"
    rf"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_SHORT = re.compile(rf"{_NUMBER} ?([a-z]+|[DHWY])")
_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "sec": SECOND, "m": MINUTE, "min": MINUTE}
_UNITS |= {"h": HOUR, "d": DAY, "w": 7 * DAY}
_MONTHS = {"mo": 1, "y": 12}
# The intervals that loggers are usually set to, in nanoseconds.
_ROUND_STEPS = np.array(
    [digit * 10**power for power in range(9) for digit in (1, 2, 4, 5, 8)]
    + [
        unit * count
        for unit in (SECOND, MINUTE)
        for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
    ]
    + [HOUR * count for count in (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 168, 336)]
)
# The step is inferred from this many of the newest intervals. This only bounds time.
_NEWEST_INTERVALS = 2_000
# Every threshold of the inference, here and in the functions below, is a guess that is checked on
# the simulated loggers in tests/units/test_grid.py.
# A logger was slowed down if this many of its newest intervals are longer by this factor.
_RECENT_INTERVALS, _SLOWDOWN = 50, 1.4
# Readings with no cadence get this quantile of their intervals, so that most cells hold a reading.
_IRREGULAR_QUANTILE = 0.6
# An interval within this many months of a whole number of them is monthly. February is 0.08 short.
_MONTH_TOLERANCE = 0.085
# An interval that differs from a round step by no more than this share is rounded to it.
_ROUNDING_TOLERANCE = 0.002


@dataclass(frozen=True)
class Step:
    unit: Literal["nanoseconds", "months", "samples"]
    count: int

    @property
    def clock(self) -> bool:
        return self.unit != "samples"

    @property
    def length(self) -> int:
        """In the units of the series' times. For months, the mean length."""
        return self.count * MEAN_MONTH if self.unit == "months" else self.count

    @property
    def follows_calendar(self) -> bool:
        """Whole days and months keep their local time of day across a clock change."""
        return self.unit == "months" or (self.clock and self.count % DAY == 0)

    @property
    def has_calendar(self) -> bool:
        """Whether the time of day, week or year can differ from one step to the next."""
        return self.clock and self.length < 360 * DAY

    def times(self, count: int) -> "Step":
        """The span of `count` such steps."""
        return Step(self.unit, self.count * count)

    def periods(self) -> tuple[int, ...]:
        """The calendar's cycles that are a whole number of these steps."""
        cycles = {
            "months": (12,),
            "nanoseconds": (
                MINUTE,
                HOUR,
                DAY,
                7 * DAY,
                364 * DAY if self.count > DAY else 365 * DAY,
            ),
            "samples": (),
        }[self.unit]
        return tuple(c // self.count for c in cycles if c % self.count == 0 and c > self.count)

    def written(self) -> str | int:
        """ISO 8601, or a number of samples."""
        if self.unit == "months":
            return f"P{self.count}M" if self.count % 12 else f"P{self.count // 12}Y"
        return format_duration(self.count) if self.clock else self.count


@lru_cache(maxsize=256, typed=True)
def parse_step(written: str | int) -> Step:
    months = nanoseconds = Fraction(0)
    if isinstance(written, int):
        if 1 <= written <= _LONGEST:
            return Step("samples", written)
    elif match := _ISO.fullmatch(written):
        years, months, weeks, days, *clock = (Fraction(part or 0) for part in match.groups())
        months += 12 * years
        hours = 24 * (7 * weeks + days) + clock[0]
        nanoseconds = hours * HOUR + clock[1] * MINUTE + clock[2] * SECOND
    elif match := _SHORT.fullmatch(written):
        count, unit = Fraction(match[1]), match[2].lower()
        months, nanoseconds = count * _MONTHS.get(unit, 0), count * _UNITS.get(unit, 0)
    if bool(months) != bool(nanoseconds) and (months + nanoseconds).denominator == 1:
        step = Step("months" if months else "nanoseconds", int(months + nanoseconds))
        if step.length <= _LONGEST:
            return step
    raise InvalidError(
        f"`step` is {quote(written)}. Use a duration up to 100 years, such as 5min, 1h, PT0.5S or "
        "P1M, or a number of samples for a series without a clock."
    )


def intervals(times: Ints) -> Floats:
    """The differences of sorted times, taken unsigned because three centuries overflow int64."""
    return np.diff(times.astype(np.uint64)).astype(np.float64)


def infer_step(times: Ints, clock: bool) -> Step:
    """The cadence of the newest readings, seen through jitter and drop-outs. Needs two times."""
    deltas = intervals(times[-_NEWEST_INTERVALS - 1 :])
    single = _current_cadence(deltas)
    length = float(np.quantile(deltas, _IRREGULAR_QUANTILE) if single is None else single.mean())
    if not clock:
        return Step("samples", int(np.clip(round(length), 1, _LONGEST)))
    months = int(np.clip(round(length / MEAN_MONTH), 1, _MAX_MONTHS))
    # Months differ in length, so intervals that differ only by a clock change are not months.
    constant = single is not None and len(single) >= 8 and np.ptp(single) <= 2 * HOUR
    if length > _LONGEST or (abs(length / MEAN_MONTH - months) < _MONTH_TOLERANCE and not constant):
        return Step("months", months)
    return Step("nanoseconds", _rounded(length, single))


def _current_cadence(deltas: Floats) -> Floats | None:
    """The intervals that span one step of the logger's present cadence, or None if it has none.

    A logger that was slowed down gets its slower step, because its older readings fill that too.
    """
    overall, recent = _single_intervals(deltas), _single_intervals(deltas[-_RECENT_INTERVALS:])
    if recent is None:
        return overall
    if overall is None:
        # A few random intervals can look like a cadence, so they must also be steady.
        return recent if recent.std() < 0.1 * recent.mean() else None
    return recent if recent.mean() > _SLOWDOWN * overall.mean() else overall


def _rounded(length: float, single: Floats | None) -> int:
    """The step that the logger was probably set to, given its measured `length` in nanoseconds."""
    nearest = int(_ROUND_STEPS[np.argmin(np.abs(np.log(_ROUND_STEPS / length)))])
    if single is None:
        return nearest if length < 21 * DAY else round(length / DAY) * DAY
    values, counts = np.unique(single, return_counts=True)
    commonest = int(values[np.argmax(counts)])
    # Three standard errors of the mean interval.
    margin = 3 * float(single.std()) / len(single) ** 0.5
    if counts.max() > 0.5 * len(single) and abs(commonest - length) <= margin:
        return commonest
    if abs(nearest - length) <= max(_ROUNDING_TOLERANCE * length, margin):
        return nearest
    # Keep only the significant digits.
    return int(round(length, -int(np.log10(max(margin, 1)))))


def _single_intervals(deltas: Floats) -> Floats | None:
    """The intervals that span one step of the cadence, or None if the readings have no cadence.

    A cadence is a length of which most intervals are whole multiples. With many drop-outs it lies
    below the median interval, so shorter candidates are tried too, and must fit clearly better.
    """
    best, best_fit = None, 0.5
    candidates = np.quantile(deltas, [0.5, 0.25, 0.1], method="lower")
    for length in candidates[candidates * 6 >= candidates[0]]:
        single = deltas[np.abs(deltas / length - 1) <= 0.5]
        single = deltas[np.abs(deltas / single.mean() - 1) < 0.5]
        multiples = deltas / single.mean()
        fit = float(np.mean((np.abs(multiples - np.rint(multiples)) < 0.25) & (multiples > 0.5)))
        if fit > best_fit + 0.1:
            best, best_fit = single, fit
    return best
