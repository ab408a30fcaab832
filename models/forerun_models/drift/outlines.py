"""The network's output: the outline of a path, at knots that lie further apart further ahead.

At each knot an outline has three numbers: the level around the knot, and how far the steps since
the last knot go above and below the levels at both. The network also gives the highest and lowest
value so far, and the three are held within those. So a series can keep to a ceiling exactly.
"""

import numpy as np

from forerun_models.base.arrays import Floats, Ints

# The knots' distances as multiples of the history's length: three to each doubling, up to 4.
MULTIPLES: Floats = 4 * 2 ** (np.arange(-39, 1) / 3)
# A level is the mean of the steps within this share of its knot's distance.
_WINDOW = 0.1


def knots(length: int) -> Ints:
    """The steps ahead. A short history has several knots on one step."""
    return np.maximum(np.rint(length * MULTIPLES), 1).astype(np.int64)


def outline_of(future: Floats, length: int) -> tuple[Floats, int]:
    """What the network should give for the `future` of a history.

    Returns the three numbers and the highest and lowest value so far, as (5, knots), and the number
    of knots that the future reaches. The others are 0.
    """
    steps = knots(length)
    reach = (_WINDOW * steps).astype(np.int64)
    known = int((steps + reach <= len(future)).sum())
    figures = np.zeros((5, len(steps)))
    steps, reach = steps[:known], reach[:known]
    sums = np.append(0, future[: steps[-1] + reach[-1]].cumsum())
    levels = (sums[steps + reach] - sums[steps - reach - 1]) / (2 * reach + 1)
    before = np.append(levels[0], levels[:-1])
    starts = np.minimum(np.append(0, steps[:-1]), steps - 1)
    highs, lows = (end.reduceat(future[: steps[-1]], starts) for end in (np.maximum, np.minimum))
    figures[:, :known] = (
        levels,
        np.maximum(highs - np.maximum(levels, before), 0),
        np.maximum(np.minimum(levels, before) - lows, 0),
        np.maximum.accumulate(highs),
        np.minimum.accumulate(lows),
    )
    return figures, known
