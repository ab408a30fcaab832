"""How the size of an error follows what is known when the forecast is made.

The predictors, (origins, steps, count), are such things as the members' disagreement, the forecast
level and the covariates. The logarithm of the errors' size is linear in them.
"""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin
from forerun_models.base.tuning import TUNING

# The stretches of time that are each scored by a fit to the others. All but one must gain.
_FOLDS = 4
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
        sizes = np.minimum(sizes / (_group_means(sizes, groups) + 1e-300), TUNING.largest_error)
        z, folds = within / units, np.arange(len(cells)) * _FOLDS // len(cells)
        gains = np.array([_gains(z, sizes, folds, penalty) for penalty in TUNING.spread_penalties])
        best = int(gains.mean(axis=1).argmax())
        if gains[best].mean() < TUNING.least_spread_gain or (gains[best] <= 0).sum() > 1:
            return None
        slopes = _solve(z, sizes, TUNING.spread_penalties[best])[1:] / units
        return cls(np.array([x.mean(axis=0), low, high, slopes]))

    def factors(self, predictors: Floats) -> Floats:
        """On the errors, (origins, steps)."""
        mean, low, high, slopes = self.table
        logs = np.nan_to_num(predictors.clip(low, high) - mean) @ slopes
        factors: Floats = np.exp(_bounded(logs))
        return factors


def _bounded(logs: Floats) -> Floats:
    return logs.clip(-TUNING.largest_log_factor, TUNING.largest_log_factor)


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
        logs = fit[0] + _bounded(z[own] @ fit[1:])
        before, after = np.log(plain) + sizes[own] / plain, logs + sizes[own] * np.exp(-logs)
        gains.append(float((before - after).mean()))
    return gains
