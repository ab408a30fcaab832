"""Long windows as few features: recent lags one by one, older ones averaged in growing blocks."""

from functools import lru_cache

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.series.examples import Examples

# It bounds the memory of padded windows.
_CELLS_AT_ONCE = 1_000_000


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


def pooled_windows(data: Examples, origins: Ints, edges: Ints) -> Floats:
    """As `pool` on the origins' windows, but read from moving means where no padding is needed."""
    lags, widths = int(edges[-1]), np.diff(edges)
    pooled, padded = np.empty((len(origins), len(widths))), data.age[origins] < lags - 1
    if not padded.all():
        cells = np.where(padded, origins[~padded][0], origins)[:, None]
        means, width = data.filled, 1
        while width <= widths.max():
            if len(own := np.flatnonzero(widths[:-1] == width)):
                pooled[:, own[0] : own[-1] + 1] = means[cells - edges[own] - (width - 1)]
            means, width = (means[width:] + means[:-width]) / 2, 2 * width
        # The oldest block may be cut short, and so have any width.
        pooled[:, -1] = data.filled[cells - np.arange(edges[-2], lags)].mean(axis=1)
    rows, size = np.flatnonzero(padded), max(_CELLS_AT_ONCE // lags, 1)
    for begin in range(0, len(rows), size):
        some = rows[begin : begin + size]
        pooled[some] = pool(data.windows(origins[some], lags), edges)
    return pooled


def unpool(coefficients: Floats, edges: Ints) -> Floats:
    """Coefficients on block means, (blocks, k), as coefficients on a window, (lags, k)."""
    widths = np.diff(edges)
    return np.repeat(coefficients / widths[:, None], widths, axis=0)[::-1]
