"""Quantiles and sample paths from held-out errors.

Each step has its own distribution of errors. How the steps move together is kept apart from that,
as the normal scores of whole held-out error paths: a copula.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin

# The normal scores at which errors are tabulated. Part of the artifact format.
SCORES = np.arange(-40, 41) / 10
_NORMAL = NormalDist()
_LEVELS = np.array([_NORMAL.cdf(score) for score in SCORES])
# Held-out errors say little of the outer 1% on each side. There they grow at least as normal ones.
_TRUSTED_SCORE = 2.3
# Neighbouring steps pool their errors until there are this many. This and the rest are guesses.
_FEWEST_PER_STEP = 30
# Over a short stretch a mild skew is as much drift as anything that lasts, and half of it is kept.
# From the first of these to the second, errors become one-sided, as rain's are, and all is kept.
_MILD_SKEW, _ONE_SIDED = 0.35, 0.6
_MOST_PATHS, _MOST_PATH_CELLS = 256, 50_000
# A sample is one held-out path and this much of another, each perhaps mirrored.
_SECOND_SHARE = 0.5


@dataclass(frozen=True)
class Calibration:
    """`table` (SCORES, horizon) is added to a forecast. `paths` (count, horizon) are scores."""

    table: Floats
    paths: Floats

    @classmethod
    def fit(cls, errors: Floats) -> "Calibration":
        """`errors` is (origins, horizon), reading less forecast, with NaN where there is none."""
        return cls(_tabulate(errors), _score_paths(errors))

    def offsets(self, levels: Sequence[float], steps: Ints) -> Floats:
        """What to add for each quantile level, (levels, *steps.shape). Ordered by level."""
        scores = np.array([_NORMAL.inv_cdf(level) for level in levels])
        return self._at(scores.reshape(-1, *[1] * steps.ndim), steps)

    def sample(self, count: int, steps: Ints) -> Floats:
        """What to add for each of `count` paths. Asking for more leaves the first as they were."""
        known, blocks = self.paths.shape[1], list[Floats]()
        # Mirrored, a one-sided series' long calm spells would become long bursts.
        mirrored = _skew(self.table.sum(axis=1)) < _ONE_SIDED
        signed = np.concatenate([self.paths, -self.paths]) if mirrored else self.paths
        second = _SECOND_SHARE if mirrored else _SECOND_SHARE / 3
        for block in range(-(-int(steps.max()) // known)):
            picks = np.random.default_rng(block).integers(len(signed), size=(count, 2))
            scores = np.sqrt(1 - second**2) * signed[picks[:, 0]] + second * signed[picks[:, 1]]
            if block:
                # Past the table, a fresh path sets out from where the last one ended.
                gone, more = block * known, np.arange(1, known + 1)
                scores = (blocks[-1][:, -1:] * gone**0.5 + scores * more**0.5) / (
                    gone + more
                ) ** 0.5
            blocks.append(scores)
        return self._at(np.hstack(blocks)[:, steps - 1], steps)

    def _at(self, scores: Floats, steps: Ints) -> Floats:
        """Past the table's last step, errors grow with the root of the distance, as a walk's do."""
        known = self.table.shape[1]
        place = (scores - SCORES[0]) * 10
        row, column = place.clip(0, len(SCORES) - 2).astype(np.int64), np.minimum(steps, known) - 1
        low, high = self.table[row, column], self.table[row + 1, column]
        offsets = low + (place - row) * (high - low)
        # Rounding must not carry a quantile past the next row's.
        np.minimum(offsets, high, out=offsets, where=place <= row + 1)
        widened: Floats = offsets * np.sqrt(np.maximum(steps / known, 1))
        return widened


def _tabulate(errors: Floats) -> Floats:
    """The median stays on the forecast. Neighbouring steps lend each other their errors."""
    horizon, seen = errors.shape[1], ~np.isnan(errors)
    before, table = np.append(0, np.cumsum(seen.sum(axis=0))), np.empty((len(SCORES), horizon))
    sizes = np.empty(horizon)
    for step in range(horizon):
        low, high = step, step + 1
        while before[high] - before[low] < _FEWEST_PER_STEP and high - low < horizon:
            low, high = max(low - 1, 0), min(high + 1, horizon)
        near = errors[:, low:high][seen[:, low:high]]
        signed = np.quantile(near, _LEVELS)
        even = np.sign(SCORES) * np.quantile(np.abs(near), np.abs(2 * _LEVELS - 1))
        signed -= signed[len(SCORES) // 2]
        kept = np.interp(_skew(signed), [_MILD_SKEW, _ONE_SIDED], [0.5, 1])
        table[:, step] = kept * signed + (1 - kept) * even
        sizes[step] = np.abs(near).mean() + 1e-300
    table = _smoothed(table / sizes, 0.2) * _smoothed(sizes, 0.05)
    edge = np.abs(SCORES).clip(None, _TRUSTED_SCORE) * np.sign(SCORES)
    normal = (
        table[np.rint((edge - SCORES[0]) * 10).astype(np.int64)]
        * (np.abs(SCORES) / _TRUSTED_SCORE).clip(1)[:, None]
    )
    table = np.where(np.abs(normal) > np.abs(table), normal, table)
    return np.maximum.accumulate(table, axis=0)


def _skew(quantiles: Floats) -> float:
    """From 0 for errors that reach as far on both sides, to 1 for those on one side only."""
    low, high = np.abs(quantiles[np.searchsorted(SCORES, [-2.2, 2.2])])
    return float(abs(high - low) / (high + low + 1e-300))


def _smoothed(by_step: Floats, share: float) -> Floats:
    """The mean over the steps within `share` of each one's distance, as many on either side."""
    steps = np.arange(by_step.shape[-1])
    reach = np.minimum((share * (steps + 1)).astype(np.int64), steps[::-1])
    return np.stack(
        [by_step[..., s - r : s + r + 1].mean(axis=-1) for s, r in zip(steps, reach, strict=True)],
        axis=-1,
    )


def _score_paths(errors: Floats) -> Floats:
    horizon, missing = errors.shape[1], np.isnan(errors)
    share = 1 - missing.mean(axis=1)
    rows = np.flatnonzero(share >= np.median(share[share > 0]) / 2)
    rows = thin(rows, int(np.clip(_MOST_PATH_CELLS // horizon, 32, _MOST_PATHS)))
    paths, steps = errors[rows], np.arange(horizon)
    for path, gaps in zip(paths, missing[rows], strict=True):
        path[:] = np.interp(steps, steps[~gaps], path[~gaps])
    ranks = paths.argsort(axis=0, kind="stable").argsort(axis=0)
    scores = np.array([_NORMAL.inv_cdf((rank + 0.5) / len(paths)) for rank in range(len(paths))])
    scaled: Floats = scores[ranks] / (scores.std() or 1)
    return scaled


def earlier(errors: Floats, times: Ints) -> Floats:
    """`errors` with only those left that are known before the later half of their origins."""
    half, steps = (len(errors) + 1) // 2, np.arange(1, errors.shape[1] + 1)
    return np.where(times[:, None] + steps <= times[min(half, len(times) - 1)], errors, np.nan)


def later_inside(errors: Floats, times: Ints) -> Floats:
    """1 where an error of the later half is inside a 0.1..0.9 band set on the `earlier` ones, 0
    where it is outside, and NaN for all the others."""
    half, known = (len(errors) + 1) // 2, earlier(errors, times)
    inside = np.full(errors.shape, np.nan)
    if not np.isnan(known).all():
        steps, later = np.arange(1, errors.shape[1] + 1), errors[half:]
        low, high = Calibration(_tabulate(known), known).offsets([0.1, 0.9], steps)
        inside[half:] = np.where(np.isnan(later), np.nan, (low <= later) & (later <= high))
    return inside
