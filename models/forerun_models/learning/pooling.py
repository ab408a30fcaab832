"""Long windows as few features: recent lags one by one, older ones averaged in growing blocks."""

from functools import lru_cache

import numpy as np

from forerun_models.base.arrays import Floats, Ints


@lru_cache(maxsize=256)
def pool_edges(lags: int, per_octave: int = 64) -> Ints:
    """Block boundaries counted back from the origin, from 0 to `lags`.

    The first `2 * per_octave` lags stand alone, and each doubling after that adds `per_octave`
    blocks. The edges of a shorter window are a prefix of those of a longer one. The default of
    64 is a guess, and is part of the artifact format: stored coefficients are on these blocks.
    """
    edges = [0]
    while edges[-1] < lags:
        width = 1 << max((edges[-1] // per_octave).bit_length() - 1, 0)
        edges.append(min(edges[-1] + width, lags))
    return np.array(edges, dtype=np.int64)


def pool(windows: Floats, edges: Ints) -> Floats:
    """Block means, (windows, blocks), newest first."""
    newest_first = windows[:, ::-1][:, : edges[-1]]
    pooled: Floats = np.add.reduceat(newest_first, edges[:-1], axis=1) / np.diff(edges)
    return pooled


def unpool(coefficients: Floats, edges: Ints) -> Floats:
    """Coefficients on block means, (blocks, k), as coefficients on a window, (lags, k)."""
    widths = np.diff(edges)
    return np.repeat(coefficients / widths[:, None], widths, axis=0)[::-1]
