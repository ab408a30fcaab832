"""The quantiles of paths at each step."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from forerun_models.base.arrays import Floats

# The paths say little of the outer 1% on each side. There, quantiles go on at least at the slope,
# in normal scores, that they have from the first of these levels to the second.
_TAIL = (0.9, 0.99)
_SCORE = NormalDist().inv_cdf


def quantiles_of(paths: Floats, levels: Sequence[float]) -> Floats:
    """Of `paths` (..., count, steps), as (levels, ..., steps). A higher level is never lower."""
    # A sort is quickest along values that lie together in memory.
    ordered, count = np.array(paths.swapaxes(-1, -2), order="C"), paths.shape[-2]
    ordered.sort()

    def at(level: float) -> Floats:
        place = min(max(level * count - 0.5, 0), count - 1)
        low, high = ordered[..., int(place)], ordered[..., min(int(place) + 1, count - 1)]
        between: Floats = np.minimum(low + (place % 1) * (high - low), high)
        return between

    bands = np.empty((len(levels), *ordered.shape[:-1]))
    for band, level in zip(bands, levels, strict=True):
        band[:] = at(level)
        if abs(level - 0.5) > _TAIL[1] - 0.5:
            inner, outer = (at(each if level > 0.5 else 1 - each) for each in _TAIL)
            beyond = (abs(_SCORE(level)) - _SCORE(_TAIL[1])) / (_SCORE(_TAIL[1]) - _SCORE(_TAIL[0]))
            further = np.maximum if level > 0.5 else np.minimum
            further(band, outer + beyond * (outer - inner), out=band)
    return bands
