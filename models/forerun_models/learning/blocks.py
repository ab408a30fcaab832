"""Closed loop: forecast a block of steps, feed it back, repeat. Often the block is one step."""

from collections.abc import Callable

import numpy as np

from forerun_models.base.arrays import Floats

# Takes each new block in turn, and returns the block to use and feed back in its place.
Corrector = Callable[[Floats], Floats]


def feed_back(
    next_block: Callable[[Floats], Floats], windows: Floats, horizon: int, correct: Corrector | None
) -> Floats:
    """Fill (windows, horizon) from a function of (windows, lags) that returns (windows, block).

    An unstable loop overflows, so callers check that the result is finite.
    """
    lags = now = windows.shape[1]
    cells = np.concatenate([windows, np.empty((len(windows), horizon), windows.dtype)], axis=1)
    while now < lags + horizon:
        block = next_block(cells[:, now - lags : now])
        if correct is not None:
            block = correct(block)
        cells[:, now : now + block.shape[1]] = block[:, : lags + horizon - now]
        now += block.shape[1]
    return cells[:, lags:]
