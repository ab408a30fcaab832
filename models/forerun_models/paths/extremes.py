"""The lowest or highest reading within each step of a path, where a step is a mean of many."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forerun_models.base.arrays import Floats, Ints
from forerun_models.paths.origins import Origins
from forerun_models.paths.sources import draws

# The newest steps whose extremes are used. It bounds the time, and follows a change of noise.
_STEPS = 2_500


def extremes_along(
    origins: Origins, paths: Floats, steps: Ints, period: int, highest: bool
) -> Floats:
    """`paths` themselves, unless the origins' histories have `extremes`."""
    if origins.history(0).extremes is None:
        return paths
    found = np.empty_like(paths)
    for row, end in enumerate((origins.last + 1).tolist()):
        history, cells = origins.history(row), slice(max(end - _STEPS, 0), end)
        assert history.extremes is not None
        means, extremes = history.values[cells], history.extremes[int(highest), cells]
        if highest:
            found[row] = _highest(paths[row], steps, means, extremes, period)
        else:
            np.negative(_highest(-paths[row], steps, -means, -extremes, period), out=found[row])
    return origins.constrained(found)


def _highest(paths: Floats, steps: Ints, means: Floats, highs: Floats, period: int) -> Floats:
    """Each of `paths` (count, steps) repeats a stretch of the past distances from a step's mean to
    its highest reading, at the same phase of the `period`."""
    known = ~np.isnan(highs + means)
    if not known.any():
        return paths
    length = len(means) - int(known.argmax())
    period = period if period <= length else 1
    cycles = length // period
    distances = np.where(known, np.maximum(highs - means, 0), 0)[-cycles * period :]
    stretches = sliding_window_view(np.resize(distances, len(distances) + steps[-1]), len(steps))
    begins = period * (cycles * draws(len(paths)).place).astype(np.int64)
    reached: Floats = stretches[begins + steps[0] - 1]
    reached += paths
    # A reading passes the record only by as much as its step's mean does. Otherwise a machine that
    # is on for a whole step would also get the distance of one that ran for a minute.
    record = highs[known].max()
    most = paths + (record - means[known].max())
    np.minimum(reached, np.maximum(most, record, out=most), out=reached)
    return reached
