"""Ginzburg and Horn, "Combined neural networks for time series analysis" (sections 3 and 5).

A linear secondary model, fitted after the primary, predicts the primary's residual. A primary that
forecasts a block of steps at once gets one regression for each step of the block.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forerun_models.base.arrays import Floats, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.contract import Method
from forerun_models.transforms.examples import Examples

Kind = Literal["residuals", "values"]
Choice = Kind | Literal["none"]
# The orders that the paper used for the sunspots, in equations 13 and 14.
LAGS: dict[Kind, int] = {"residuals": 11, "values": 13}
# These bound the time and memory of a fit.
_ROWS, _CELLS_PER_BATCH = 2_000, 500_000


@dataclass(frozen=True)
class Correction:
    """`coefficients` is (lags + 1, block): eq. 13 or 14, oldest lag first, intercept last."""

    kind: Kind
    coefficients: Floats

    @classmethod
    def fit(
        cls, kind: Kind, method: Method, weights: Weights, data: Examples, budget: Budget
    ) -> "Correction":
        context, block = method.context() + LAGS[kind], method.block_of(weights)
        origins = thin(data.origins(method.lags_learned() + LAGS[kind]), _ROWS)
        inputs, residuals = [], []
        for batch in np.array_split(origins, -(-len(origins) * context * 12 // _CELLS_PER_BATCH)):
            if len(batch):
                windows = data.windows(batch, context)
                primary = method.predict(weights, windows[:, LAGS[kind] :], block)
                inputs.append(_past(kind, method, weights, windows))
                residuals.append(data.targets(batch, block) - primary)
            budget.report(0.0)
        x = np.column_stack([np.concatenate(inputs), np.ones(len(origins))])
        return cls(kind, np.column_stack([_regress(x, q) for q in np.concatenate(residuals).T]))

    def predict(self, method: Method, weights: Weights, windows: Floats, horizon: int) -> Floats:
        """The corrected value is fed back, and predicted residuals stand in for real ones."""
        lags = LAGS[self.kind]
        past = _past(self.kind, method, weights, windows)

        def correct(block: Floats) -> Floats:
            nonlocal past
            residual: Floats = past @ self.coefficients[:-1] + self.coefficients[-1]
            newest = residual if self.kind == "residuals" else block + residual
            past = np.concatenate([past, newest], axis=1)[:, -lags:]
            return block + residual

        return method.predict(weights, windows[:, lags:], horizon, correct)


def _past(kind: Kind, method: Method, weights: Weights, windows: Floats) -> Floats:
    """The secondary's inputs, (windows, lags): the last values, or the one-step residuals there."""
    values = windows[:, -LAGS[kind] :]
    if kind == "values":
        return values
    before = sliding_window_view(windows[:, :-1], method.context(), axis=1)
    primary = method.predict(weights, before.reshape(-1, method.context()), 1)
    return values - primary.reshape(values.shape)


def _regress(x: Floats, residuals: Floats) -> Floats:
    """Least squares on the real residuals. With too few to tell, no correction."""
    real = np.isfinite(residuals) & np.isfinite(x).all(axis=1)
    if real.sum() < 2 * x.shape[1]:
        return np.zeros(x.shape[1])
    return np.linalg.lstsq(x[real], residuals[real], rcond=1e-6)[0].astype(np.float64)
