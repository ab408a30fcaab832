"""A model's held-out errors as a source of paths. Each is kept whole, from one origin."""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.paths.origins import Origins
from forerun_models.paths.sources import PathSource, draws

# These bound an artifact's size: the values in all paths, and the fewest and most paths.
_MOST_CELLS, _FEWEST_PATHS, MOST_PATHS = 30_000, 48, 600


def path_count(horizon: int) -> int:
    return int(np.clip(_MOST_CELLS // horizon, _FEWEST_PATHS, MOST_PATHS))


@dataclass(frozen=True)
class Errors:
    """`stored` (count, horizon) are readings less forecasts, over `Origins.scale` at the time.

    The smallest come first, so that evenly spread draws give a stratified sample.
    """

    stored: Floats

    @staticmethod
    def rows_to_keep(errors: Floats) -> Ints:
        """Of `errors` (origins, horizon), the rows with enough readings, in the order to store."""
        share = 1 - np.isnan(errors).mean(axis=1)
        rows = np.flatnonzero(share >= np.median(share[share > 0]) / 2)
        rows = thin(rows, path_count(errors.shape[1]))
        return rows[np.argsort(np.nanmean(np.abs(errors[rows]), axis=1), kind="stable")]

    @classmethod
    def of(cls, errors: Floats) -> "Errors":
        """A missing error takes the nearest in its path, scaled to the usual size at its step."""
        steps, seen = np.arange(errors.shape[1]), ~np.isnan(errors)
        before = np.maximum.accumulate(np.where(seen, steps, -len(steps)), axis=1)
        after = np.minimum.accumulate(np.where(seen, steps, 2 * len(steps))[:, ::-1], 1)[:, ::-1]
        near, sizes = np.where(steps - before <= after - steps, before, after), _sizes(errors)
        ratios = np.where(seen, 1, (sizes / sizes[near]).clip(0.25, 4))
        return cls(np.take_along_axis(errors, near, axis=1) * ratios)

    def paths(
        self,
        origins: Origins,
        source: PathSource,
        count: int,
        columns: Ints,
        allowed: Bools | None = None,
    ) -> Floats:
        """At these `columns` of the origins' steps. Each origin uses only the stored paths that are
        `allowed` (origins, stored)."""
        offsets = self.offsets(source, count, origins.steps[0, columns], allowed)
        paths: Floats = origins.scale[:, None, columns] * offsets
        paths += origins.centre[:, None, columns]
        return paths

    def offsets(
        self, source: PathSource, count: int, steps: Ints, allowed: Bools | None = None
    ) -> Floats:
        drawn = draws(count, source.mirrored)
        rows = (drawn.place * len(self.stored)).astype(np.int64)
        if allowed is not None:
            ranks = (drawn.place * allowed.sum(axis=1, keepdims=True)).astype(np.int64)
            rows = np.take_along_axis(np.argsort(~allowed, kind="stable"), ranks, axis=1)
        offsets: Floats = self.stored.take(steps - 1, axis=1)[rows] * drawn.sign[:, None]
        return offsets


def _sizes(errors: Floats) -> Floats:
    """The mean absolute error at each step, smoothed over steps within a tenth of its distance."""
    seen, steps = ~np.isnan(errors), np.arange(errors.shape[1])
    sums, counts = (
        np.append(0, column.sum(axis=0).cumsum())
        for column in (np.where(seen, np.abs(errors), 0), seen)
    )
    low, high = steps - steps // 10, np.minimum(steps + steps // 10 + 1, len(steps))
    known = counts[high] > counts[low]
    means = (sums[high] - sums[low])[known] / (counts[high] - counts[low])[known]
    sizes: Floats = np.interp(steps, steps[known], means) + 1e-300
    return sizes
