"""Array types, and the array helpers that several modules share."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Weights = Mapping[str, Floats]


def thin(items: Ints, most: int) -> Ints:
    """At most `most` of `items`, in order and spread over all of them.

    One is drawn from each equal stretch, the same at every call. A fixed stride could fall on
    one phase of a season and see no other.
    """
    if len(items) <= most:
        return items
    edges = np.linspace(0, len(items), most + 1).astype(np.int64)
    return items[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def runs_of(mask: Bools) -> tuple[Ints, Ints]:
    """Start and exclusive end of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def in_runs_longer_than(mask: Bools, length: float) -> Bools:
    """True where `mask` stays true for more than `length` cells in a row."""
    starts, ends = runs_of(mask)
    marked = np.zeros(len(mask), dtype=np.bool_)
    marked[mask] = np.repeat(ends - starts > length, ends - starts)
    return marked


def following(values: Floats, origins: Ints, horizon: int) -> Floats:
    """The values after each origin, (origins, horizon); NaN past the end."""
    cells = origins[:, None] + np.arange(1, horizon + 1)
    return np.where(cells < len(values), values[np.minimum(cells, len(values) - 1)], np.nan)


def require_within(values: Floats, least: float, most: float, what: str) -> None:
    if values.size and not least <= values.min() <= values.max() <= most:
        raise ValueError(f"{what} must be from {least} to {most}")


def rms(errors: Floats) -> float:
    """Root mean square of the real (not NaN) errors, kept above zero so that it can divide."""
    real = errors[~np.isnan(errors)]
    return float(np.sqrt(np.square(real).sum() / max(len(real), 1))) + 1e-12
