"""Multi-output iteration (Wang et al., section III C): forecast a block, feed it back, repeat."""

from collections.abc import Callable

import numpy as np

from forerun_models.arrays import Floats
from forerun_models.limits import MAX_SCALED


def feed_back(next_block: Callable[[Floats], Floats], windows: Floats, horizon: int) -> Floats:
    """Fill (windows, horizon) from a function of (windows, lags) that returns (windows, block)."""
    lags, done = windows.shape[1], 0
    cells = np.concatenate([windows, np.empty((len(windows), horizon))], axis=1)
    while done < horizon:
        block = next_block(cells[:, done : done + lags])[:, : horizon - done]
        cells[:, lags + done : lags + done + block.shape[1]] = block.clip(-MAX_SCALED, MAX_SCALED)
        done += block.shape[1]
    return cells[:, lags:]
