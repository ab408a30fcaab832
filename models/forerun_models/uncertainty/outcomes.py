"""What followed the past moments that resemble a forecast's origin: the method of analogues.

The moments come from the history that the forecast is given, so they are as new as its readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.transforms.clock import DAY, Clock
from forerun_models.transforms.gaps import hold_forward
from forerun_models.transforms.outliers import lone_spikes
from forerun_models.uncertainty.sources import Anchor, Source
from forerun_models.uncertainty.states import Feature, Scales, Standardiser, describe, nearest

# With fewer past moments than this there are no analogues. A guess.
_FEWEST_MOMENTS = 60
# Neighbours are at most this share of the moments, or they would not be near, and at least this
# many, or they would show no spread. Guesses.
_MOST_NEIGHBOURS, _FEWEST_NEIGHBOURS = 0.25, 15
# The newest reading is familiar if this many past ones lie within this share of their range of it.
# Both are guesses.
_FAMILIAR_MOMENTS, _FAMILIAR_RANGE = 5, 0.1
# The weights of a cycle's phase and of age, where the other features have 1. A fading anchor falls
# to 1/e in this share of the horizon. All were tuned on the benchmarks' training rows.
_PHASE_WEIGHT, _AGE_WEIGHT, _FADING = 8.0, 8.0, 0.8


def searched_steps(scales: Scales) -> int:
    """The steps of history that are searched. Always taking the most did no better on the
    benchmarks' training rows, and each step costs time in every forecast."""
    return int(np.clip(40 * scales.horizon, 2_500, 8_000))


@dataclass(frozen=True)
class Outcomes:
    """`filled` is the history with no gap. `neighbours` has a row for each of `feature_sets`: the
    cells of the nearest moments in order. `familiar` says that the newest level was seen before.
    """

    filled: Floats
    feature_sets: dict[tuple[Feature, ...], int]
    neighbours: Ints
    moments: int
    familiar: bool
    scales: Scales
    turn: float

    @classmethod
    def find(
        cls,
        history: Floats,
        clock: Clock | None,
        sources: Sequence[Source],
        scales: Scales,
        turn: float,
    ) -> "Outcomes | None":
        """`history` ends on a reading, as `clock` does. None if it has too few moments."""
        values = np.where(lone_spikes(history), np.nan, history)
        past = np.flatnonzero(~np.isnan(values[: -scales.horizon]))
        if len(past) < _FEWEST_MOMENTS or np.isnan(values[-1]):
            return None
        sets = list(dict.fromkeys(source.features for source in sources))
        wanted = {feature for features in sets for feature in features}
        distances = _distances(values, past, clock, scales, wanted, turn)
        none = np.zeros(len(past))
        totals = np.array([sum((distances.get(f, none) for f in own), none) for own in sets])
        near = past[nearest(totals, max(source.neighbours for source in sources))]
        gaps = np.abs(_around(values[past] - values[-1], turn))
        familiar = (gaps <= _FAMILIAR_RANGE * np.ptp(values[past])).sum() >= _FAMILIAR_MOMENTS
        rows = {features: row for row, features in enumerate(sets)}
        return cls(hold_forward(values), rows, near, len(past), bool(familiar), scales, turn)

    def suits(self, source: Source) -> bool:
        """Outcomes that do not follow the present level need one that they have seen."""
        return self.familiar or source.anchor == "full"

    def paths(self, sources: Sequence[Source], places: Floats, steps: Ints) -> Floats:
        """(sources, places, steps). No step is past the horizon."""
        paths = np.empty((len(sources), len(places), len(steps)))
        counts = self._counts(np.array([source.neighbours for source in sources]))
        rows = np.array([self.feature_sets[source.features] for source in sources])
        moments = self.neighbours[rows[:, None], (counts[:, None] * places).astype(np.int64), None]
        anchors = [source.anchor for source in sources]
        for anchor in dict.fromkeys(anchors):
            own = np.array([each == anchor for each in anchors])
            paths[own] = self._anchored(moments[own], anchor, steps)
        return paths

    def _counts(self, neighbours: Ints) -> Ints:
        """A shorter history than the model's gives fewer neighbours, so that they stay as near."""
        share = len(self.filled) / min(self.scales.history, searched_steps(self.scales))
        scaled = np.maximum(share * neighbours, _FEWEST_NEIGHBOURS).astype(np.int64)
        counts: Ints = np.minimum(scaled, neighbours).clip(max=int(_MOST_NEIGHBOURS * self.moments))
        return counts

    def _anchored(self, moments: Ints, anchor: Anchor, steps: Ints) -> Floats:
        filled, ahead = self.filled, steps - 1
        paths: Floats = filled[moments + 1 + ahead]
        gaps = filled[-1] - filled[moments]
        if anchor == "full":
            paths += gaps
        elif anchor == "fading":
            paths += _around(gaps, self.turn) * np.exp(-ahead / (_FADING * self.scales.horizon))
        elif anchor == "ratio":
            paths *= self._ratios(moments)
        return paths

    def _ratios(self, moments: Ints) -> Floats:
        """How much larger the readings have lately been than they were before each moment."""
        span = max(self.scales.horizon, self.scales.period)
        sizes = np.nan_to_num(np.abs(self.filled))
        sums, ends = np.append(0, sizes.cumsum()), np.append(moments, len(sizes) - 1) + 1
        begins = np.maximum(ends - span, 0)
        # Add a share of the overall mean, so that a spell near zero gives no extreme ratio.
        means = (sums[ends] - sums[begins]) / (ends - begins) + 0.25 * sizes.mean() + 1e-300
        ratios: Floats = (means[-1] / means[:-1]).reshape(moments.shape)
        return ratios


def _around(differences: Floats, turn: float) -> Floats:
    return differences - turn * np.rint(differences / turn) if turn else differences


def _distances(
    values: Floats,
    past: Ints,
    clock: Clock | None,
    scales: Scales,
    wanted: set[Feature],
    turn: float,
) -> dict[Feature, Floats]:
    """For each feature that can be known, the squared distance from the newest moment to each."""
    now, distances = len(values) - 1, dict[Feature, Floats]()
    for name, feature in describe(values, np.append(past, now), scales, wanted, turn).items():
        scaled = Standardiser.of(feature).apply(feature)
        distances[name] = np.square(scaled[:, :-1] - scaled[:, -1:]).sum(axis=0)
    ages = now - past
    if "age" in wanted:
        distances["age"] = _AGE_WEIGHT * ages / searched_steps(scales)
    if "phase" in wanted:
        distances["phase"] = _phase_distances(ages / scales.period)
    if "day_phase" in wanted:
        distances["day_phase"] = _phase_distances(ages / scales.day)
    if "time_of_day" in wanted:
        days = (clock.seconds[now] - clock.seconds[past]) / DAY if clock else ages / scales.day
        distances["time_of_day"] = _phase_distances(days)
    if "day_off" in wanted and clock:
        # Of the day in the middle of the horizon, since that is the day which is forecast.
        middles = clock.seconds[np.append(past, now)] + DAY * scales.horizon / (2 * scales.day)
        off = clock.weekdays(middles) >= 5
        distances["day_off"] = _PHASE_WEIGHT * (off[:-1] != off[-1])
    return distances


def _phase_distances(turns: Floats) -> Floats:
    distances: Floats = _PHASE_WEIGHT * np.square(2 * np.pi * (turns - np.rint(turns)))
    return distances
