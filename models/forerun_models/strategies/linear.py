"""Direct multi-output ridge regression."""

from forerun_models.base.arrays import Floats, Weights
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Direct, Predictor, Shapes
from forerun_models.learning.pooling import pool, pool_edges
from forerun_models.series.examples import Examples


class Linear(Direct):
    """One ridge regression for each step ahead. Quick, and hard to beat on most telemetry."""

    name = "linear"

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        from forerun_models.learning import ridge

        lags, coefficients, intercepts = ridge.fit_blend(data, budget, self.lags)
        weights = {"coefficients": coefficients, "intercepts": intercepts}
        return Predictor(self.model_copy(update={"lags": lags}), weights)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        return {
            "coefficients": (len(pool_edges(self.context())) - 1, horizon),
            "intercepts": (horizon,),
        }

    def block_of(self, weights: Weights) -> int:
        return len(weights["intercepts"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        edges = pool_edges(self.context())
        return feed_back(
            lambda cells: pool(cells, edges) @ weights["coefficients"] + weights["intercepts"],
            windows,
            horizon,
            correct,
        )
