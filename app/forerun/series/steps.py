"""The step of a grid: reading it from text, writing it, and inferring it from times."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from forerun.base.errors import InvalidError, quote
from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints, format_duration

MEAN_MONTH = 2_629_746 * SECOND
_LONGEST = 1_200 * MEAN_MONTH
_NUMBER = r"([0-9]{1,12}(?:\.[0-9]{1,9})?)"
_ISO = re.compile(
    rf"P(?:{_NUMBER}Y)?(?:{_NUMBER}M)?(?:{_NUMBER}W)?(?:{_NUMBER}D)?"
    rf"(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_SHORT = re.compile(rf"{_NUMBER} ?([a-z]+|[DHWY])")
_UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "sec": SECOND, "m": MINUTE, "min": MINUTE}
_UNITS |= {"h": HOUR, "d": DAY, "w": 7 * DAY}
_MONTHS = {"mo": 1, "y": 12}
_ROUND = np.array(
    [digit * 10**power for power in range(9) for digit in (1, 2, 4, 5, 8)]
    + [
        unit * count
        for unit in (SECOND, MINUTE)
        for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
    ]
    + [HOUR * count for count in (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 168, 336)]
)
_NEWEST_INTERVALS = 2_000
_LATELY = 50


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
    """Between sorted times. Unsigned, since three centuries of nanoseconds overflow int64."""
    return np.diff(times.astype(np.uint64)).astype(np.float64)


def infer_step(times: Ints, clock: bool) -> Step:
    """The cadence of the newest readings, seen through jitter and drop-outs. Needs two times."""
    gaps = intervals(times[-_NEWEST_INTERVALS - 1 :])
    single, lately = _single_intervals(gaps), _single_intervals(gaps[-_LATELY:])
    # A logger that was slowed down has the slower step, at which its older readings serve too.
    if lately is not None and (single is None or lately.mean() > 1.4 * single.mean()):
        single = lately if single is not None or lately.std() < 0.1 * lately.mean() else None
    length = float(np.quantile(gaps, 0.6)) if single is None else float(single.mean())
    if not clock:
        return Step("samples", int(np.clip(round(length), 1, _LONGEST)))
    months = int(np.clip(round(length / MEAN_MONTH), 1, 1_200))
    constant = single is not None and len(single) >= 8 and np.ptp(single) <= 2 * HOUR
    if length > _LONGEST or (abs(length / MEAN_MONTH - months) < 0.085 and not constant):
        return Step("months", months)
    nearest = int(_ROUND[np.argmin(np.abs(np.log(_ROUND / length)))])
    if single is None:
        return Step("nanoseconds", nearest if length < 21 * DAY else round(length / DAY) * DAY)
    values, counts = np.unique(single, return_counts=True)
    commonest = int(values[np.argmax(counts)])
    doubt = 3 * float(single.std()) / len(single) ** 0.5
    if counts.max() > 0.5 * len(single) and abs(commonest - length) <= doubt:
        return Step("nanoseconds", commonest)
    if abs(nearest - length) <= max(0.002 * length, doubt):
        return Step("nanoseconds", nearest)
    # To the digits that the stamps can vouch for.
    return Step("nanoseconds", int(round(length, -int(np.log10(max(doubt, 1))))))


def _single_intervals(gaps: Floats) -> Floats | None:
    """The gaps that span one step of the cadence, or None if the readings have no cadence.

    A cadence is a length of which most gaps are whole multiples. With many drop-outs it lies below
    the median gap, so shorter candidates are tried too, and must fit clearly better.
    """
    best, best_fit = None, 0.5
    candidates = np.quantile(gaps, [0.5, 0.25, 0.1], method="lower")
    for length in candidates[candidates * 6 >= candidates[0]]:
        single = gaps[np.abs(gaps / length - 1) <= 0.5]
        single = gaps[np.abs(gaps / single.mean() - 1) < 0.5]
        multiples = gaps / single.mean()
        fit = float(np.mean((np.abs(multiples - np.rint(multiples)) < 0.25) & (multiples > 0.5)))
        if fit > best_fit + 0.1:
            best, best_fit = single, fit
    return best
