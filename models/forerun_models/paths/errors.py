"""A model's held-out errors as a source of paths. Each is kept whole, from one origin."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.paths.origins import Origins
from forerun_models.paths.sources import PathSource, draws

# These bound an artifact's size: the values in all paths, and the fewest and most paths.
_MOST_CELLS, _FEWEST_PATHS, MOST_PATHS = 30_000, 48, 600


def path_count(horizon: int) -> int:
    return int(np.clip(_MOST_CELLS // horizon, _FEWEST_PATHS, MOST_PATHS))


def band_levels(count: int) -> Floats:
    return np.linspace(0.1, 0.9, count)


@dataclass(frozen=True)
class Errors:
    """`stored` (count, horizon) are readings less forecasts, over `Origins.scale` at the time.

    The smallest come first, so that evenly spread draws give a stratified sample.

    `band_share` is the share of each quantile that is a network's own. A path keeps its rank among
    the errors at each step, so it stays whole. This is ensemble copula coupling.
    """

    stored: Floats
    band_share: float = 0.0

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
        if self.band_share:
            knots = self.quantiles(source, origins.band.shape[1])[:, origins.steps[0, columns] - 1]
            inside, beyond = _on_band(offsets, knots, origins.band[..., columns])
            change = inside + origins.scale[:, None, columns] * beyond - paths
            # The network has not met readings like those of an unusual origin.
            paths += self.band_share * origins.usual[:, None, None] * change
        paths += origins.centre[:, None, columns]
        return paths

    def quantiles(self, source: PathSource, count: int) -> Floats:
        """At the levels of a band that has so many, as (levels, horizon)."""
        if (key := (source.mirrored, count)) not in self._quantiles:
            signed = np.vstack([self.stored, -self.stored]) if source.mirrored else self.stored
            self._quantiles[key] = np.quantile(signed, band_levels(count), axis=0)
        return self._quantiles[key]

    @cached_property
    def _quantiles(self) -> dict[tuple[bool, int], Floats]:
        return {}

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


def _on_band(offsets: Floats, knots: Floats, band: Floats) -> tuple[Floats, Floats]:
    """Errors (..., paths, steps), moved from their own quantiles `knots` to each origin's `band`.

    The second part is how far each lies beyond the outer knots. It is kept, since the band says
    nothing of rare errors.
    """
    gaps, parts = np.diff(knots, axis=0), offsets[..., None, :] - knots[:-1]
    # An error that ties with several knots goes to the one that is nearest the median.
    tied = np.where(np.arange(len(gaps))[:, None] < len(gaps) // 2, parts >= 0, parts > 0)
    passed = np.divide(parts, gaps, out=tied.astype(np.float64), where=gaps > 0).clip(0, 1)
    rises = np.diff(band, axis=1).transpose(0, 2, 1)[..., None]
    inside = (np.moveaxis(passed, -1, -3) @ rises)[..., 0].swapaxes(1, 2) + band[:, :1]
    return inside, offsets - offsets.clip(knots[0], knots[-1])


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
