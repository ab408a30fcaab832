"""Ginzburg and Horn, "Combined neural networks for time series analysis" (sections 3 and 5).

A linear secondary model, fitted after the primary, predicts the primary's residual. A primary that
forecasts a block of steps at once gets one regression for each step of the block.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forerun_models.base.arrays import Floats, Weights, rms, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.contract import Method
from forerun_models.series.examples import Examples

Regressor = Literal["residuals", "values"]
Choice = Regressor | Literal["none"]
# The highest orders that are tried. Each residual costs a forecast, so fewer of those are. The
# paper chose 11 and 13 for the sunspots, in equations 13 and 14.
MOST_LAGS: dict[Regressor, int] = {"residuals": 16, "values": 32}
# These bound time and memory: the rows that choose the order, the steps of a block that do, the
# rows that are fitted, and the cells of one batch.
_SEARCH_ROWS, _PROBED_STEPS, _ROWS, _CELLS_PER_BATCH = 600, 4, 2_000, 500_000
# The orders that are averaged. It bounds time too.
_AVERAGED_ORDERS = 16


@dataclass(frozen=True)
class Correction:
    """`coefficients` is (lags + 1, block): eq. 13 or 14, oldest lag first, intercept last."""

    kind: Regressor
    coefficients: Floats

    @property
    def lags(self) -> int:
        return len(self.coefficients) - 1

    @classmethod
    def fit(
        cls, kind: Regressor, method: Method, weights: Weights, data: Examples, budget: Budget
    ) -> "Correction":
        most = min(MOST_LAGS[kind], max(data.most_lags() // 2, 1))
        least = _choose_order(*_rows(kind, most, _SEARCH_ROWS, method, weights, data, budget))
        x, residuals = _rows(kind, most, _ROWS, method, weights, data, budget)
        # The criterion misses lags that each help a little, such as those of a loose cycle. The
        # mean over all longer orders keeps them, and shrinks each more the further back it lies.
        orders = thin(np.arange(least, most + 1), _AVERAGED_ORDERS)
        coefficients = np.zeros((most + 1, residuals.shape[1]))
        for order in orders.tolist():
            own = x[:, -order - 1 :]
            coefficients[-order - 1 :] += np.column_stack([_regress(own, q) for q in residuals.T])
        return cls(kind, coefficients / len(orders))

    def predict(self, method: Method, weights: Weights, windows: Floats, horizon: int) -> Floats:
        """The corrected value is fed back, and predicted residuals stand in for real ones."""
        lags = self.lags
        past = _past(self.kind, lags, method, weights, windows)

        def correct(block: Floats) -> Floats:
            nonlocal past
            residual: Floats = past @ self.coefficients[:-1] + self.coefficients[-1]
            newest = residual if self.kind == "residuals" else block + residual
            past = np.concatenate([past, newest], axis=1)[:, -lags:]
            return block + residual

        return method.predict(weights, windows[:, lags:], horizon, correct)


def _rows(
    kind: Regressor,
    lags: int,
    most: int,
    method: Method,
    weights: Weights,
    data: Examples,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """The secondary's inputs (rows, lags + 1), and the primary's residuals (rows, block)."""
    context, block = method.context() + lags, method.block_of(weights)
    origins = thin(data.origins(method.lags_learned() + lags), most)
    inputs, residuals = [], []
    for batch in np.array_split(origins, -(-len(origins) * context * lags // _CELLS_PER_BATCH)):
        if len(batch):
            windows = data.windows(batch, context)
            primary = method.predict(weights, windows[:, lags:], block)
            inputs.append(_past(kind, lags, method, weights, windows))
            residuals.append(data.targets(batch, block) - primary)
        budget.report(0.0)
    x = np.column_stack([np.concatenate(inputs), np.ones(len(origins))])
    return x, np.concatenate(residuals)


def _choose_order(x: Floats, residuals: Floats) -> int:
    """The order with the least corrected Akaike criterion, over a few steps of the block."""
    orders, totals = np.arange(1, x.shape[1]), np.zeros(x.shape[1] - 1)
    for q in residuals.T[thin(np.arange(residuals.shape[1]), _PROBED_STEPS)]:
        real = np.isfinite(q) & np.isfinite(x).all(axis=1)
        count = int(real.sum())
        for order in orders.tolist():
            own = x[real, -order - 1 :]
            error = rms(q[real] - own @ _regress(own, q[real]))
            totals[order - 1] += count * np.log(error) + order * count / max(count - order - 2, 1)
    return int(orders[totals.argmin()])


def _past(kind: Regressor, lags: int, method: Method, weights: Weights, windows: Floats) -> Floats:
    """The secondary's inputs, (windows, lags): the last values, or the one-step residuals there."""
    values = windows[:, -lags:]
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
