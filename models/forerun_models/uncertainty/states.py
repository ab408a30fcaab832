"""The state of a series at a moment, as features by which similar moments (analogues) are found.

What the features are is part of the artifact format. A change alters stored models' quantiles.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.transforms.gaps import hold_forward

# level: the newest reading and recent means. move: the reading less those means.
# volatility: the size of recent changes. since: the steps since the last large change.
# cycle: what followed this point of the last cycles. phase: the place in the cycle.
# anomaly: how high the newest readings are for their phase.
# day_phase: the place in the day, by counting steps.
# time_of_day and day_off: by the local clock. age: how long ago the moment was.
Feature = Literal[
    "level",
    "move",
    "volatility",
    "since",
    "cycle",
    "anomaly",
    "phase",
    "day_phase",
    "time_of_day",
    "day_off",
    "age",
]
# A longer cycle, in steps, is not used, because too few of them fit in the history that is read.
LONGEST_PERIOD = 2_500
# The `cycle` feature is the mean over this many cycles of this many parts of the horizon. Guesses.
_CYCLES, _PARTS = 3, 4
# A change is large if it is this share of the range between the 2% and 98% quantiles. A guess.
_LARGE_CHANGE = 0.2
# No phase's spread counts as less than this share of the mean spread. A guess.
_LEAST_SPREAD = 0.02
# A feature's centre and spread are estimated on at most about this many moments, to save time.
_SAMPLED = 400


@dataclass(frozen=True)
class Scales:
    """The time scales of a model's features, in steps. A `period` or `day` of 1 means none.

    `history` is the length of the history for which the sources' neighbours were chosen.
    """

    horizon: int
    period: int
    day: int
    history: int

    @property
    def spans(self) -> tuple[int, int, int]:
        """The short, middle and long spans of the recent means."""
        return max(self.horizon // 8, 2), max(self.horizon // 2, 4), max(2 * self.horizon, 12)

    @property
    def reach(self) -> int:
        """The steps of history that `describe` reads for one moment, apart from `since`."""
        return max(self.spans[-1] + 1, _CYCLES * self.period)


def describe(
    values: Floats, cells: Ints, scales: Scales, wanted: Collection[Feature], turn: float = 0.0
) -> dict[Feature, Floats]:
    """Those of the `wanted` features that come from the readings, each as (columns, cells).

    Each of `cells` is a reading. For an angle, `turn` is a full turn.
    """
    first = values[np.argmax(~np.isnan(values))]
    filled = np.nan_to_num(hold_forward(values) - first)
    padded, at = np.append(np.zeros(scales.reach), filled), cells + scales.reach
    sums, now = padded.cumsum(), filled[cells]
    means = np.array([(sums[at] - sums[at - span]) / span for span in scales.spans])
    changes = np.abs(np.diff(padded, prepend=0))
    found: dict[Feature, Floats] = {}
    if "level" in wanted:
        level = first + np.vstack([now, now, means])
        angles = 2 * np.pi * level / (turn or 1)
        found["level"] = np.vstack([np.cos(angles), np.sin(angles)]) if turn else level
    if "move" in wanted:
        found["move"] = now - means
    if "volatility" in wanted:
        totals = changes.cumsum()
        found["volatility"] = np.array([(totals[at] - totals[at - s]) / s for s in scales.spans])
    if "since" in wanted:
        low, high = np.sort(now)[[len(now) // 50, -1 - len(now) // 50]]
        large = changes > _LARGE_CHANGE * (high - low)
        last = np.maximum.accumulate(np.where(large, np.arange(len(padded)), 0))
        found["since"] = np.sqrt(np.minimum(at - last[at], 4 * scales.spans[-1]))[None]
    if "cycle" in wanted:
        found["cycle"] = first * (not turn) + _cycle(sums, at, scales, relative=bool(turn))
    if "anomaly" in wanted:
        found["anomaly"] = _anomaly(values - first, cells, scales)
    return found


def _anomaly(values: Floats, cells: Ints, scales: Scales) -> Floats:
    """Each reading as a standard score among those at its phase, and two recent means of those."""
    seen, phases = ~np.isnan(values), np.arange(len(values)) % scales.period
    counts = np.maximum(np.bincount(phases, seen), 1)
    means = np.bincount(phases, np.where(seen, values, 0)) / counts
    deviations = np.where(seen, values - means[phases], 0)
    spread = np.bincount(phases, np.abs(deviations)) / counts
    scores = deviations / (spread + _LEAST_SPREAD * spread.mean() + 1e-300)[phases]
    sums = np.append(np.zeros(scales.reach), scores).cumsum()
    at = cells + scales.reach
    return np.array([(sums[at] - sums[at - span]) / span for span in (1, *scales.spans[:2])])


def _cycle(sums: Floats, at: Ints, scales: Scales, relative: bool) -> Floats:
    ahead = min(scales.horizon, scales.period)
    edges = np.unique(np.linspace(0, ahead, _PARTS + 1).astype(np.int64))
    totals = sum(sums[at - n * scales.period + edges[:, None]] for n in range(1, _CYCLES + 1))
    parts: Floats = np.diff(totals, axis=0) / (_CYCLES * np.diff(edges)[:, None])
    return parts - parts[:1] if relative else parts


class Standardiser(NamedTuple):
    """Brings a feature (columns, moments) to units in which it has a variance of 1 over all its
    columns together."""

    centre: Floats
    unit: Floats
    spread: Floats

    @classmethod
    def of(cls, feature: Floats) -> "Standardiser":
        sample = feature[:, :: feature.shape[1] // _SAMPLED | 1]
        centre = np.sort(sample, axis=1)[:, sample.shape[1] // 2, None]
        deviation = np.abs(sample - centre).mean(axis=1, keepdims=True)
        # A column that never varies, or only by rounding, tells no moments apart.
        unit = np.where(deviation > 1e-11 * np.abs(centre) + 1e-290, deviation, np.inf)
        spread = _compressed((sample - centre) / unit).std(axis=1, keepdims=True) + 1e-9
        return cls(centre, unit, spread * np.sqrt(len(feature)))

    def apply(self, feature: Floats) -> Floats:
        return _compressed((feature - self.centre) / self.unit) / self.spread


def _compressed(values: Floats) -> Floats:
    """Their inverse hyperbolic sine, so that light rain differs from none as much as from heavy.

    Written out in single precision, it takes an eighth of the time of `np.arcsinh`.
    """
    x = values.clip(-1e15, 1e15).astype(np.float32)
    return np.asarray(np.copysign(np.log(np.abs(x) + np.sqrt(x * x + 1)), x), np.float64)


def nearest(distances: Floats, count: int) -> Ints:
    """For each row of `distances`, the columns of its `count` smallest, nearest first.

    Ties are spread evenly over the columns, since neighbouring moments say much the same.
    """
    columns = np.arange(distances.shape[1])[::-1]
    keys = distances.round(6) + 1e-7 * (columns * 0.6180339887 % 1)
    count = min(count, len(columns))
    near = np.argpartition(keys, count - 1, axis=1)[:, :count]
    rows = np.arange(len(keys))[:, None]
    ordered: Ints = near[rows, keys[rows, near].argsort(axis=1)]
    return ordered
