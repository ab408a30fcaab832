"""Gradient boosting of the median (Friedman 2001), with oblivious trees and random cuts.

An oblivious tree asks one question at each depth, so a forest is three small arrays that NumPy
serves in one pass, and an artifact needs no other library's format.
"""

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, Weights
from forerun_models.base.budget import Budget

_CANDIDATES = 20
_ROWS_PER_TREE = 5_000
# A leaf acts as if it had this many more rows, all with no error.
_PRIOR_ROWS = 20


def grow(
    x: Floats,
    y: Floats,
    trees: int,
    depth: int,
    rate: float,
    rng: np.random.Generator,
    budget: Budget,
) -> dict[str, Floats]:
    """`x` is (features, rows). `asks` and `cuts` are (trees, depth), `leaves` (trees, 2**depth)."""
    asks, cuts = np.zeros((trees, depth), np.int64), np.zeros((trees, depth))
    leaves, errors = np.zeros((trees, 2**depth)), y.copy()
    for tree in range(trees):
        if tree and budget.expired():
            break
        rows = rng.permutation(len(y))[: min(_ROWS_PER_TREE, (len(y) + 1) // 2)]
        some, signs, leaf = x[:, rows], np.sign(errors[rows]), np.zeros(len(rows), np.int64)
        for level in range(depth):
            tried = rng.integers(len(x), size=_CANDIDATES)
            # Between two rows, so that a rounding error cannot move a row across.
            at = (
                some[tried[:, None], rng.integers(len(rows), size=(_CANDIDATES, 2))].mean(axis=1)
                + 1e-6
            )
            above = some[tried] > at[:, None]
            best = _best_cut(above, leaf, signs, 2**level)
            asks[tree, level], cuts[tree, level] = tried[best], at[best]
            leaf += above[best] * 2**level
        leaves[tree] = rate * _shrunk_medians(errors[rows], leaf, 2**depth)
        errors -= leaves[tree, 2 ** np.arange(depth) @ (x[asks[tree]] > cuts[tree, :, None])]
        budget.report(tree / trees)
    return {"asks": asks.astype(np.float64), "cuts": cuts, "leaves": leaves}


def _best_cut(above: Bools, leaf: Ints, signs: Floats, count: int) -> int:
    """The cut that best parts the rows that lie above their forecast from those below."""
    inside = (leaf[:, None] == np.arange(count)).astype(np.float32)
    totals = np.hstack([inside, inside * signs[:, None].astype(np.float32)])
    upper = above.astype(np.float32) @ totals
    sides = np.stack([upper, totals.sum(axis=0) - upper])
    return int(
        (sides[..., count:] ** 2 / (sides[..., :count] + _PRIOR_ROWS)).sum(axis=(0, 2)).argmax()
    )


def _shrunk_medians(errors: Floats, leaf: Ints, count: int) -> Floats:
    sizes = np.bincount(leaf, minlength=count)
    ordered, starts = errors[np.lexsort((errors, leaf))], np.cumsum(sizes) - sizes
    middles = (
        np.minimum(starts + half, len(errors) - 1) for half in ((sizes - 1) // 2, sizes // 2)
    )
    medians: Floats = sum(ordered[middle] for middle in middles) / 2 * sizes / (sizes + _PRIOR_ROWS)
    return medians


def apply(forest: Weights, x: Floats) -> Floats:
    """(features, rows) to (rows,)."""
    asks, cuts, leaves = forest["asks"].astype(np.int64), forest["cuts"], forest["leaves"]
    offsets, total = np.arange(len(leaves))[:, None] * leaves.shape[1], np.empty(x.shape[1])
    for begin in range(0, x.shape[1], 1_000):
        some, leaf = x[:, begin : begin + 1_000], offsets
        for level in range(asks.shape[1]):
            leaf = leaf + (some[asks[:, level]] > cuts[:, level, None]) * 2**level
        total[begin : begin + 1_000] = leaves.take(leaf).sum(axis=0)
    return total
