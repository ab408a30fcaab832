"""How near each past moment is to an origin, by each of the features that analogues are found by.

What the features are is part of the artifact format. A change alters stored models' quantiles.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from forerun_models.base.arrays import Floats, Ints
from forerun_models.series.clock import DAY, Clock

# level: the newest reading and recent means. move: the reading less those means.
# since: the steps since the last large change. cycle: what followed this point of the last cycles.
# phase: the place in the cycle. day_phase: the place in the day, by counting steps.
# time_of_day and day_off: by the local clock. age: how long ago the moment was.
Feature = Literal[
    "level", "move", "since", "cycle", "phase", "day_phase", "time_of_day", "day_off", "age"
]
# A longer cycle, in steps, is not used, because too few of them fit in the history that is read.
LONGEST_PERIOD = 2_500
# The `cycle` feature is the mean over this many cycles of this many parts of the horizon. Guesses.
_CYCLES, _PARTS = 3, 4
# A change is large if it is this share of the range between the 2% and 98% quantiles. A guess.
_LARGE_CHANGE = 0.2
# The weights of a cycle's phase and of age, where the other features have 1. Both were tuned on the
# benchmarks' training rows.
_PHASE_WEIGHT, _AGE_WEIGHT = 8.0, 8.0


@dataclass(frozen=True)
class Scales:
    """The time scales of a model's features, in steps. A `period` or `day` of 1 means none.

    `history` is the length of the history for which the sources' neighbours were chosen.
    """

    horizon: int
    period: int
    day: int
    history: int

    @classmethod
    def of(cls, horizon: int, season: int, periods: tuple[int, ...], length: int) -> "Scales":
        """With no season found, the day is tried as one, since bursts and drift can hide it."""
        day = next((period for period in periods if 7 * period in periods), 1)
        longest = min(length // 3, LONGEST_PERIOD)
        day = day if day <= longest else 1
        return cls(horizon, season if 1 < season <= longest else day, day, length)

    @property
    def spans(self) -> tuple[int, int, int]:
        """The short, middle and long spans of the recent means."""
        return max(self.horizon // 8, 2), max(self.horizon // 2, 4), max(2 * self.horizon, 12)

    @property
    def searched(self) -> int:
        """The steps of history that paths are made from. Always taking the most did no better on
        the benchmarks' training rows, and each step costs time in every forecast."""
        return min(max(40 * self.horizon, 2_500), 8_000)


def state_distances(
    values: Floats, sample: Ints, scales: Scales, wanted: Collection[Feature], turns: Floats
) -> dict[Feature, Floats]:
    """For the features that come from the readings, each cell's squared distance from the last.

    `values` (origins, cells) have no gap, and are 0 up to their first reading. The cells in
    `sample` (origins, count) set each feature's units. An angle has a full turn in `turns`.
    """
    count, reach = values.shape[1], max(scales.spans[-1], _CYCLES * scales.period)
    sums = np.zeros((len(values), reach + count))
    values.cumsum(axis=1, out=sums[:, reach:])

    def sum_to(ahead: int) -> Floats:
        return sums[:, reach + ahead : reach + ahead + count]

    found: dict[Feature, Floats] = {}
    means = [(sum_to(0) - sum_to(-span)) / span for span in scales.spans]
    if "move" in wanted:
        found["move"] = values - np.array(means)
    if "level" in wanted:
        levels = np.array([values, values, *means])
        if turns.any():
            turn = turns[:, None]
            angles = 2 * np.pi * levels / np.where(turn, turn, 1)
            levels = np.concatenate([np.where(turn, f(angles), levels) for f in (np.cos, np.sin)])
        found["level"] = levels
    if "since" in wanted:
        found["since"] = np.sqrt(_since_large_change(values, sample).clip(max=4 * scales.spans[-1]))
    if "cycle" in wanted:
        ahead = min(scales.horizon, scales.period)
        edges = sorted({ahead * part // _PARTS for part in range(_PARTS + 1)})
        lags = range(scales.period, (_CYCLES + 1) * scales.period, scales.period)
        totals = np.array([sum(sum_to(edge - lag) for lag in lags) for edge in edges])
        parts = np.diff(totals, axis=0) / np.diff(edges)[:, None, None]
        # An angle's level depends on the turns that it has made, so only its changes count.
        found["cycle"] = parts - parts[0] * (turns[:, None] > 0)
    return {name: _distances(feature, sample) for name, feature in found.items()}


def _since_large_change(values: Floats, sample: Ints) -> Floats:
    ordered, outer = np.sort(np.take_along_axis(values, sample, 1)), sample.shape[1] // 50
    least = _LARGE_CHANGE * (ordered[:, -1 - outer] - ordered[:, outer])
    cells = np.arange(values.shape[1], dtype=np.float64)
    large = np.abs(np.diff(values, prepend=0)) > least[:, None]
    since: Floats = cells - np.maximum.accumulate(np.where(large, cells, -np.inf), axis=1)
    return since[None]


def _distances(feature: Floats, sample: Ints) -> Floats:
    """Of `feature` (columns, origins, cells), in units in which its columns have a variance of 1
    together. It overwrites `feature`."""
    rows = np.arange(len(sample))[:, None]
    sampled = np.sort(feature[:, rows, sample])
    centre = sampled[..., sample.shape[1] // 2, None]
    deviation = np.abs(sampled - centre).mean(axis=2, keepdims=True)
    # A column that never varies, or only by rounding, tells no moments apart.
    unit = np.where(deviation > 1e-11 * np.abs(centre) + 1e-290, deviation, np.inf)
    feature -= centre
    feature /= unit
    scaled = _compressed(feature)
    variances = np.ascontiguousarray(scaled[:, rows, sample]).var(axis=2, keepdims=True) + 1e-18
    scaled -= scaled[..., -1:].copy()
    scaled *= scaled
    scaled /= variances
    return np.asarray(scaled.mean(axis=0), np.float64)


def _compressed(values: Floats) -> NDArray[np.float32]:
    """Their inverse hyperbolic sine, so that light rain differs from none as much as from heavy.

    Written out in single precision, it takes an eighth of the time of `np.arcsinh`.
    """
    x = values.clip(-1e9, 1e9, out=values).astype(np.float32)
    sizes: NDArray[np.float32] = x * x + 1
    np.sqrt(sizes, out=sizes)
    sizes += np.abs(x)
    np.copysign(np.log(sizes, out=sizes), x, out=sizes)
    return sizes


def time_distances(
    clocks: Sequence[Clock | None], count: int, scales: Scales, wanted: Collection[Feature]
) -> dict[Feature, Floats]:
    """The same for the features that come from the time. Each clock ends at its origin."""
    ages, found = np.arange(count - 1.0, -1, -1), dict[Feature, Floats]()
    if "age" in wanted:
        found["age"] = _AGE_WEIGHT * ages / scales.searched
    if "phase" in wanted:
        found["phase"] = _phase_distances(ages / scales.period)
    if "day_phase" in wanted:
        found["day_phase"] = _phase_distances(ages / scales.day)
    if "time_of_day" in wanted or "day_off" in wanted:
        days, differs = np.tile(ages / scales.day, (len(clocks), 1)), np.zeros((len(clocks), count))
        for row, clock in enumerate(clocks):
            if clock:
                days[row, -len(clock.seconds) :] = (clock.seconds[-1] - clock.seconds) / DAY
            if clock and "day_off" in wanted:
                # Of the day in the middle of the horizon, since that is the day which is forecast.
                off = clock.weekdays(clock.seconds + DAY * scales.horizon / (2 * scales.day)) >= 5
                differs[row, -len(off) :] = off != off[-1]
        found["time_of_day"], found["day_off"] = _phase_distances(days), _PHASE_WEIGHT * differs
    return found


def _phase_distances(turns: Floats) -> Floats:
    distances: Floats = _PHASE_WEIGHT * np.square(2 * np.pi * (turns - np.rint(turns)))
    return distances
