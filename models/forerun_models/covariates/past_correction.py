"""Correcting a forecast from the past of other signals: a ridge regression for each step ahead."""

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.learning.pooling import pool, pool_edges

# The ridge penalties that are tried, per row.
_PENALTIES = 10.0 ** np.arange(2, -5.1, -1)
# With fewer origins than this there is no correction. A guess.
_FEWEST_ROWS = 30
# A signal's level is multiplied by this, which penalises it more than a change, because a level
# drifts out of the trained range. A guess.
_LEVEL_SHARE = 0.3


def features(own: Floats, signals: list[Floats], origins: Ints, reach: int) -> Floats:
    """(origins, count): the level and recent shape of each signal, and coarsely of the series."""
    cells, columns = np.maximum(origins[:, None] + np.arange(1 - reach, 1), 0), []
    for row, per_octave in [(own, 2), *((signal, 8) for signal in signals)]:
        windows = row[cells]
        level = windows.mean(axis=1, keepdims=True)
        columns += [pool(windows, pool_edges(reach, per_octave)) - level, _LEVEL_SHARE * level]
    return np.hstack(columns)


def apply(coefficients: Floats, x: Floats, moves: Floats, steps: Ints) -> Floats:
    """`moves` (origins, horizon) is the forecast less the last reading, `steps` ahead of that."""
    own = np.minimum(steps, len(coefficients)) - 1
    sums = np.take_along_axis(x @ coefficients[:, :-1].T, own, axis=1)
    correction: Floats = sums + coefficients[own, -1] * moves
    return correction


def fit(x: Floats, moves: Floats, errors: Floats) -> Floats:
    """(horizon, count + 1), and all zero unless it helps. The rows are in time order."""
    horizon = errors.shape[1]
    found = np.zeros((horizon, x.shape[1] + 1))
    if len(x) < _FEWEST_ROWS:
        return found
    # Clip large errors, such as a jump's, because no signal could have predicted them.
    size = np.nanmean(np.abs(errors)) + 1e-12
    errors = errors.clip(-8 * size, 8 * size)
    cut, probed = int(0.7 * len(x)), np.unique(np.linspace(0, horizon - 1, 12).astype(int))

    def solve(step: int, rows: slice, penalties: Floats) -> tuple[Floats, Floats]:
        design, y = np.column_stack([x, moves[:, step]]), errors[:, step]
        seen = ~np.isnan(y[rows])
        a, b = design[rows][seen], y[rows][seen]
        damped = a.T @ a + (penalties * max(len(b), 1))[:, None, None] * np.eye(a.shape[1])
        return design, np.linalg.solve(damped, (a.T @ b)[None, :, None])[:, :, 0]

    left = np.ones((len(probed), len(_PENALTIES)))
    for row, step in enumerate(probed):
        design, fits = solve(step, slice(max(cut - step, cut // 2)), _PENALTIES)
        later = errors[cut:, step, None]
        misses = np.nansum(np.abs(later - design[cut:] @ fits.T), axis=0)
        left[row] = misses / (np.nansum(np.abs(later)) + 1e-12)
    # A signal may lead by only a few steps. Each step takes the penalty of the probe nearest to it.
    shared = (left + left.mean(axis=0)).argmin(axis=1)
    gains = left[np.arange(len(probed)), shared]
    for step in range(horizon):
        near = int(np.abs(probed - step).argmin())
        # Keep a step's correction only if it gains more than chance would.
        if gains[near] < 1 - 1 / np.sqrt(len(x) - cut):
            found[step] = solve(step, slice(None), _PENALTIES[shared[near], None])[1][0]
    return found
