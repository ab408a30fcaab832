"""How the size of an error follows what is known when the forecast is made.

The predictors, (origins, steps, count), are such things as the members' disagreement, the forecast
level and the covariates. The logarithm of the errors' size is linear in them.
"""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin

# The ridge penalties that are tried, on predictors of variance 1. Guesses.
_PENALTIES = (2.0, 0.5, 0.1)
# The stretches of time that are each scored by a fit to the others.
_FOLDS = 4
# The fit must raise the mean log-likelihood by this much, and gain in all folds but one. A guess.
_LEAST_GAIN = 0.005
# An error counts as at most this multiple of its step's mean, so that one burst decides nothing.
_LARGEST_ERROR = 8
# The largest logarithm of a factor. A guess.
_LARGEST_LOG = 1.5
# The errors that are fitted, and the Newton steps. They bound time.
_MOST_CELLS, _ROUNDS = 20_000, 6


@dataclass(frozen=True)
class SpreadRegression:
    """`table` is (4, count): each predictor's mean, its least and greatest value, and its slope."""

    table: Floats

    @classmethod
    def fit(cls, errors: Floats, predictors: Floats) -> "SpreadRegression | None":
        """For `errors` (origins, steps) in time order, as Laplace noise. None unless it helps."""
        cells = thin(np.flatnonzero(np.isfinite(errors + predictors.sum(axis=2))), _MOST_CELLS)
        if len(cells) < 20 * _FOLDS:
            return None
        steps, x = cells % errors.shape[1], predictors.reshape(errors.size, -1)[cells]
        low, high = np.quantile(x, [0.01, 0.99], axis=0)
        x = x.clip(low, high)
        # Errors and predictors both grow with the step, which the stored errors already allow for.
        groups = (np.log2(steps + 1) * 2).astype(np.int64)
        within = x - np.column_stack([_group_means(column, groups) for column in x.T])
        units = np.where(within.std(axis=0) > 1e-9, within.std(axis=0), np.inf)
        sizes = np.abs(errors.ravel()[cells])
        sizes = np.minimum(sizes / (_group_means(sizes, groups) + 1e-300), _LARGEST_ERROR)
        z, folds = within / units, np.arange(len(cells)) * _FOLDS // len(cells)
        gains = np.array([_gains(z, sizes, folds, penalty) for penalty in _PENALTIES])
        best = int(gains.mean(axis=1).argmax())
        if gains[best].mean() < _LEAST_GAIN or (gains[best] <= 0).sum() > 1:
            return None
        slopes = _solve(z, sizes, _PENALTIES[best])[1:] / units
        return cls(np.array([x.mean(axis=0), low, high, slopes]))

    def factors(self, predictors: Floats) -> Floats:
        """On the errors, (origins, steps)."""
        mean, low, high, slopes = self.table
        logs = np.nan_to_num(predictors.clip(low, high) - mean) @ slopes
        factors: Floats = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return factors


def _group_means(values: Floats, groups: Ints) -> Floats:
    means: Floats = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
    return means[groups]


def _solve(z: Floats, sizes: Floats, penalty: float) -> Floats:
    """The intercept and the slopes, by Fisher scoring."""
    design = np.column_stack([np.ones(len(z)), z])
    damping = np.diag([1e-9] + [penalty] * z.shape[1])
    information, fit = design.T @ design / len(z) + damping, np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        residuals = sizes * np.exp(-(design @ fit).clip(-3, 3)) - 1
        fit += np.linalg.solve(information, design.T @ residuals / len(z) - damping @ fit)
    return fit


def _gains(z: Floats, sizes: Floats, folds: Ints, penalty: float) -> list[float]:
    """In each fold, the mean log-likelihood over that of one size for all."""
    gains = []
    for fold in range(_FOLDS):
        own, rest = folds == fold, folds != fold
        fit, plain = _solve(z[rest], sizes[rest], penalty), sizes[rest].mean() + 1e-9
        logs = fit[0] + (z[own] @ fit[1:]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        before, after = np.log(plain) + sizes[own] / plain, logs + sizes[own] * np.exp(-logs)
        gains.append(float((before - after).mean()))
    return gains
