"""A model's held-out errors, kept as whole paths with the state at each one's origin."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.uncertainty.sources import Draws, Source
from forerun_models.uncertainty.states import Feature, Standardiser, nearest

# The features that are stored with each path.
STORED_FEATURES: tuple[Feature, ...] = ("level", "move", "volatility", "cycle")
# These bound an artifact's size: the values in all paths, and the fewest and most paths.
_MOST_CELLS, _FEWEST_PATHS, MOST_PATHS = 30_000, 48, 600
# An error of more than this multiple of the 0.9 quantile is an event, such as a burst. It is never
# mirrored, because a burst upwards is no evidence of one downwards. A guess.
_EVENT = 6
# The errors' overall size is uncertain by this share, over the root of the horizons that they span.
# It is about the standard error of a standard deviation.
_SIZE_ERROR = 0.7


def path_count(horizon: int) -> int:
    return int(np.clip(_MOST_CELLS // horizon, _FEWEST_PATHS, MOST_PATHS))


@dataclass(frozen=True)
class ErrorPaths:
    """`paths` (count, horizon) are readings less forecasts, over the volatility at the time.

    `states` has (columns, count) for each feature.
    `size_error` is the standard deviation of the logarithm of a random factor on each path.
    """

    paths: Floats
    states: dict[Feature, Floats]
    size_error: float

    @staticmethod
    def rows_to_keep(errors: Floats) -> Ints:
        """Of `errors` (origins, horizon), the rows with enough readings, smallest errors first.

        In that order, evenly spread draws give a stratified sample.
        """
        share = 1 - np.isnan(errors).mean(axis=1)
        rows = np.flatnonzero(share >= np.median(share[share > 0]) / 2)
        rows = thin(rows, path_count(errors.shape[1]))
        return rows[np.argsort(np.nanmean(np.abs(errors[rows]), axis=1), kind="stable")]

    @classmethod
    def of(cls, errors: Floats, states: dict[Feature, Floats], horizons: float) -> "ErrorPaths":
        """`errors` span some `horizons`. A missing error takes the nearest one in its path, scaled
        to the usual size at its own step."""
        steps, seen = np.arange(errors.shape[1]), ~np.isnan(errors)
        before = np.maximum.accumulate(np.where(seen, steps, -len(steps)), axis=1)
        after = np.minimum.accumulate(np.where(seen, steps, 2 * len(steps))[:, ::-1], 1)[:, ::-1]
        near, sizes = np.where(steps - before <= after - steps, before, after), _sizes(errors)
        ratios = np.where(seen, 1, (sizes / sizes[near]).clip(0.25, 4))
        paths = np.take_along_axis(errors, near, axis=1) * ratios
        return cls(paths, states, float(_SIZE_ERROR / np.sqrt(1 + horizons)))

    def keeping(self, features: Collection[Feature]) -> "ErrorPaths":
        return replace(self, states={k: own for k, own in self.states.items() if k in features})

    @cached_property
    def _signed(self) -> Floats:
        """(2, count, horizon): the paths, and their mirror images."""
        sizes = np.abs(self.paths)
        is_event = sizes > _EVENT * np.quantile(sizes, 0.9, axis=0).max()
        return np.array([self.paths, np.where(is_event, self.paths, -self.paths)])

    @cached_property
    def _standardised(self) -> dict[Feature, tuple[Standardiser, Floats]]:
        made = {name: Standardiser.of(feature) for name, feature in self.states.items()}
        return {name: (own, own.apply(self.states[name])) for name, own in made.items()}

    def distances(self, states: dict[Feature, Floats]) -> dict[Feature, Floats]:
        """For each feature of some moments' `states`, the squared distances (moments, paths)."""
        return {
            name: np.square(stored[:, None] - own.apply(states[name])[..., None]).sum(axis=0)
            for name, (own, stored) in self._standardised.items()
        }

    def offsets(
        self,
        source: Source,
        drawn: Draws,
        steps: Ints,
        distances: dict[Feature, Floats] | None = None,
        allowed: Bools | None = None,
    ) -> Floats:
        """What to add to the forecast at `steps`, (draws, steps). Only `allowed` paths are used."""
        rows = np.arange(len(self.paths)) if allowed is None else np.flatnonzero(allowed)
        if source.features and distances:
            total = np.sum([distances[name][rows] for name in source.features], axis=0)
            rows = np.sort(rows[nearest(total[None], source.neighbours)[0]])
        signs = (drawn.sign < 0).astype(np.int64)
        paths = self._signed[signs, rows[(drawn.place * len(rows)).astype(np.int64)]]
        offsets: Floats = paths[:, steps - 1] * np.exp(self.size_error * drawn.score)[:, None]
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
