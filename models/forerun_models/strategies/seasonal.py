"""Seasonal decomposition, with a small robust regression on what it leaves."""

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Direct, Predictor, Shapes
from forerun_models.learning.decomposition import Cycles, check_plan, decompose, plan
from forerun_models.series.examples import Examples

# Passes of reweighting in the Huber fit. A guess.
_PASSES = 5
# Beyond this multiple of the mean absolute error, an error counts by its size and not by its
# square. A guess.
_HUBER_THRESHOLD = 0.5
# The windows and the targets that are fitted. They bound time and memory.
_MOST_WINDOWS, _MOST_TARGETS = 1_000, 150_000


class Seasonal(Direct):
    """Carries on the cycles of the last weeks, even several or uneven ones such as tides."""

    name = "seasonal"

    cycles: Cycles = Field(
        "all",
        description="`profiles` of any shape and a whole number of steps, `waves` of any period, "
        "or `all`.",
    )
    # The default is a guess.
    penalty: float = Field(0.01, gt=0, le=1e6, description="Pulls towards the plain cycles.")

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        lags, weights = plan(data, budget.options.periods, self.cycles, self.lags)
        # Each window has dozens of features, so even a small effort needs a good share of them.
        most = budget.effort**0.5 * min(_MOST_WINDOWS, _MOST_TARGETS // data.horizon)
        origins = thin(data.origins(lags), int(most))
        parts = decompose(weights, data.windows(origins, lags), data.horizon)
        budget.report(0.5)
        errors = (data.targets(origins) - parts.base).T
        weights["coefficients"] = _regress(parts.features, errors, self.penalty)
        return Predictor(self.model_copy(update={"lags": lags}), weights)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        planned, features = check_plan(weights, self.context())
        return {**planned, "coefficients": (horizon, features)}

    def block_of(self, weights: Weights) -> int:
        return len(weights["coefficients"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        def next_block(cells: Floats) -> Floats:
            parts = decompose(weights, cells, self.block_of(weights))
            return parts.base + (parts.features @ weights["coefficients"][:, :, None])[:, :, 0].T

        return feed_back(next_block, windows, horizon, correct)


def _regress(x: Floats, y: Floats, penalty: float) -> Floats:
    """A Huber ridge for each step, by reweighting: (steps, rows, features) to (steps, features)."""
    seen = ~np.isnan(y)
    y, shares = np.where(seen, y, 0), seen * 1.0
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    damping = np.eye(x.shape[2]) * (penalty * np.square(x).mean() * x.shape[1] + 1e-12)
    for _ in range(_PASSES):
        weighted = (x * shares[:, :, None]).transpose(0, 2, 1)
        fit: Floats = np.linalg.solve(weighted @ x + damping, weighted @ y[:, :, None])
        errors = np.abs(y - (x @ fit)[:, :, 0]) * seen + 1e-12
        shares = seen * np.minimum(
            1, _HUBER_THRESHOLD * errors.sum(axis=1, keepdims=True) / counts / errors
        )
        shares *= counts / (shares.sum(axis=1, keepdims=True) + 1e-12)
    return fit[:, :, 0]
