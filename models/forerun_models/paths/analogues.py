"""What followed the past moments that resemble a forecast's origin: the method of analogues.

The moments come from the history that the forecast is given, so they are as new as its readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import GOLDEN, Bools, Floats, Ints
from forerun_models.base.tuning import TUNING
from forerun_models.paths.features import Feature, Scales, state_distances, time_distances
from forerun_models.paths.origins import Origins
from forerun_models.paths.sources import PathSource
from forerun_models.series.gaps import hold_forward
from forerun_models.series.kinds import shortest_way
from forerun_models.series.outliers import without_lone_spikes

# The cells of history that are compared together. More would not fit the CPU's cache.
_CELLS_AT_ONCE = 16_000
# Evenly spread places from 0 to 1, with no stride that could fall on one phase of a cycle.
_SAMPLE = np.sort(np.arange(256) * GOLDEN % 1)


@dataclass(frozen=True)
class Analogues:
    """Each array has a row for each origin.

    Attributes:
        filled: The history up to the origin, with no gap after its first reading.
        neighbours: For each set of features, the cells of the nearest moments in order.
        lengths: The cells of `filled` that are history.
        moments: How many of them are readings with a horizon after them. 0 if too few.
        familiar: Whether the newest level was seen before.
    """

    filled: Floats
    neighbours: dict[tuple[Feature, ...], Ints]
    lengths: Ints
    moments: Ints
    familiar: Bools
    turns: Floats
    scales: Scales

    @classmethod
    def find(cls, origins: Origins, sources: Sequence[PathSource], scales: Scales) -> "Analogues":
        values, turns = without_lone_spikes(origins.recent(scales.searched)), origins.turns
        is_past, filled = ~np.isnan(values), hold_forward(values)
        sample, first = _sample_of(is_past), values[np.arange(len(values)), is_past.argmax(axis=1)]
        is_past[:, -scales.horizon :] = False
        moments = is_past.sum(axis=1)
        moments[(moments < TUNING.fewest_moments) | np.isnan(values[:, -1])] = 0
        sets = dict.fromkeys(source.features for source in sources)
        wanted, count = {feature for features in sets for feature in features}, values.shape[1]
        moved = np.where(np.isnan(filled), 0, filled - first[:, None])
        # Ties are spread evenly over the cells, since neighbouring moments say much the same.
        ties = np.where(is_past, 1e-7 * (np.arange(count)[::-1] * GOLDEN % 1), np.inf)
        most, clocks = min(max(s.neighbours for s in sources), count), origins.clocks(count)
        neighbours = {features: np.empty((len(values), most), np.int64) for features in sets}
        for begin in range(0, len(values), size := _CELLS_AT_ONCE // count):
            rows = slice(begin, begin + size)
            distances = state_distances(moved[rows], sample[rows], scales, wanted, turns[rows])
            distances |= time_distances(clocks[rows], count, scales, wanted)
            for features, nearest in neighbours.items():
                total = np.round(sum(distances[name] for name in features), 6)
                nearest[rows] = _nearest(ties[rows] + total, most)
        past = np.where(is_past, values, np.nan)
        reach = TUNING.familiar_range * (
            np.fmax.reduce(past, axis=1) - np.fmin.reduce(past, axis=1)
        )
        is_near = np.abs(shortest_way(past - values[:, -1:], turns[:, None])) <= reach[:, None]
        lengths = np.minimum(origins.last + 1, scales.searched)
        familiar = is_near.sum(axis=1) >= TUNING.familiar_moments
        return cls(filled, neighbours, lengths, moments, familiar, turns, scales)

    def suit(self, source: PathSource) -> Bools:
        """Analogues that do not follow the present level need one that they have seen."""
        suited: Bools = (self.moments > 0) & (self.familiar | (source.anchor == "full"))
        return suited

    def paths(self, source: PathSource, places: Floats, steps: Ints) -> Floats:
        """No step is past the horizon. The paths of an origin that they do not `suit` are junk."""
        rows, cells = np.arange(len(self.filled))[:, None], self.filled.ravel()
        ranks = (self._counts(source.neighbours)[:, None] * places).astype(np.int64)
        moments = self.neighbours[source.features][rows, ranks] + rows * self.filled.shape[1]
        paths: Floats = cells.take(moments[..., None] + steps, mode="clip")
        gaps = (self.filled[:, -1:] - cells[moments])[..., None]
        if source.anchor == "full":
            paths += gaps
        elif source.anchor == "fading":
            fading = np.exp((1 - steps) / (TUNING.anchor_fading * self.scales.horizon))
            paths += shortest_way(gaps, self.turns[:, None, None]) * fading
        return paths

    def _counts(self, neighbours: int) -> Ints:
        """A shorter history than the model's gives fewer neighbours, so that they stay as near."""
        shares = self.lengths / min(self.scales.history, self.scales.searched)
        scaled = np.minimum(np.maximum(shares * neighbours, TUNING.fewest_neighbours), neighbours)
        counts: Ints = np.minimum(scaled, TUNING.most_neighbours * self.moments).astype(np.int64)
        return counts


def _sample_of(seen: Bools) -> Ints:
    """For each row, as many of the cells that are `seen` as `_SAMPLE` has places."""
    counts = seen.sum(axis=1, keepdims=True)
    ranks = counts.cumsum(axis=0) - counts + (counts * _SAMPLE).astype(np.int64)
    cells: Ints = np.flatnonzero(seen)[ranks] % seen.shape[1]
    return cells


def _nearest(distances: Floats, count: int) -> Ints:
    """For each row, the columns of its `count` smallest, nearest first."""
    rows = np.arange(len(distances))[:, None]
    near = np.argpartition(distances, count - 1, axis=1)[:, :count]
    ordered: Ints = near[rows, distances[rows, near].argsort(axis=1)]
    return ordered
