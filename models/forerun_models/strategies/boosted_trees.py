"""Boosted trees on the features of a seasonal decomposition."""

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, require_within, thin
from forerun_models.base.budget import Budget
from forerun_models.learning import boosting
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Direct, Predictor, Shapes
from forerun_models.learning.decomposition import Parts, check_plan, decompose, plan
from forerun_models.series.examples import Examples

# The windows that are decomposed, their targets, and the targets that the trees are grown on. They
# bound time and memory.
_MOST_WINDOWS, _MOST_TARGETS, _MOST_EXAMPLES = 2_500, 120_000, 30_000
# Roughness is the mean absolute change over this many newest cells. A guess.
_ROUGHNESS_CELLS = 12
# This share of the windows' mean spread is added to each one's, so that a flat window does not
# magnify noise. A guess.
_LEAST_SPREAD = 0.3
# The number of inputs that `_inputs` adds to the decomposition's features.
_EXTRA_INPUTS = 7


class BoostedTrees(Direct):
    """Learns thresholds and regimes that a linear model cannot, such as a heater's cut-in."""

    name = "boosted_trees"
    is_linear = False

    # The defaults are guesses.
    trees: int = Field(150, ge=1, le=2_000)
    depth: int = Field(5, ge=1, le=8, description="Splits from the root to a leaf.")
    learning_rate: float = Field(
        0.08, gt=0, le=1, description="The share of each tree that is kept."
    )

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        lags, weights = plan(data, budget.options.periods, "all", self.lags)
        origins = thin(
            data.origins(lags // 2 + 1), min(_MOST_WINDOWS, _MOST_TARGETS // data.horizon)
        )
        parts = decompose(weights, data.windows(origins, lags), data.horizon)
        weights["least_spread"] = (
            _LEAST_SPREAD * parts.recent.std(axis=1).mean(keepdims=True) + 1e-9
        )
        weights["block"] = np.array([data.horizon], np.float64)
        x, spread = _inputs(weights, parts)
        y = ((data.targets(origins) - parts.base) / spread).T.ravel()
        rng = np.random.default_rng(budget.options.seed)
        rows = rng.permutation(np.flatnonzero(~np.isnan(y)))[:_MOST_EXAMPLES]
        weights |= boosting.grow(
            x.take(rows, axis=1), y[rows], self.trees, self.depth, self.learning_rate, rng, budget
        )
        return Predictor(self.model_copy(update={"lags": lags}), weights)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        planned, features = check_plan(weights, self.context())
        require_within(weights["block"], horizon, horizon, "block")
        require_within(weights["asks"], 0, features + _EXTRA_INPUTS - 1, "asks")
        splits, leaves = (self.trees, self.depth), (self.trees, 2**self.depth)
        own: Shapes = {"least_spread": (1,), "block": (1,), "leaves": leaves}
        return {**planned, **own, "asks": splits, "cuts": splits}

    def block_of(self, weights: Weights) -> int:
        return int(weights["block"][0])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        def next_block(cells: Floats) -> Floats:
            parts = decompose(weights, cells, self.block_of(weights))
            x, spread = _inputs(weights, parts)
            return parts.base + spread * boosting.apply(weights, x).reshape(-1, len(cells)).T

        return feed_back(next_block, windows, horizon, correct)


def _inputs(weights: Weights, parts: Parts) -> tuple[Floats, Floats]:
    """The trees' inputs, (inputs, steps x windows), and the spreads that are their targets' unit.

    After the features come the last value, the spread, the roughness, the distances to the recent
    maximum and minimum, the change that the cycles forecast, and the step ahead.
    """
    recent, (steps, count, features) = parts.recent, parts.features.shape
    last, spread = recent[:, -1:], recent.std(axis=1, keepdims=True) + weights["least_spread"]
    roughness = np.abs(np.diff(recent[:, -_ROUGHNESS_CELLS:], prepend=last)).mean(
        axis=1, keepdims=True
    )
    extremes = [recent.max(axis=1, keepdims=True) - last, recent.min(axis=1, keepdims=True) - last]
    state = np.hstack([last, spread, np.hstack([roughness, *extremes]) / spread])
    x = np.empty((features + _EXTRA_INPUTS, steps, count))
    x[:features] = parts.features.transpose(2, 0, 1) / spread.T
    x[features:-2] = state.T[:, None]
    x[-2], x[-1] = ((parts.base - last) / spread).T, np.arange(steps)[:, None]
    return x.reshape(len(x), -1), spread
