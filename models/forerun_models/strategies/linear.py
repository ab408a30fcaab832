"""Direct multi-output ridge regression."""

from pydantic import Field

from forerun_models.arrays import Floats, Weights
from forerun_models.effort import Effort
from forerun_models.examples import Examples
from forerun_models.learning.blocks import Steer, feed_back
from forerun_models.learning.pooling import pool, pool_edges
from forerun_models.limits import MAX_LAGS
from forerun_models.strategy import Method, Predictor


class Linear(Method):
    """One ridge regression for each step ahead. Quick, and hard to beat on most telemetry."""

    name = "linear"

    lags: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps of history read. Empty: chosen from the data."
    )

    def minimum_history(self, horizon: int) -> int:
        return (self.lags or 0) + 2 * horizon + 12

    def fit(self, data: Examples, effort: Effort) -> Predictor:
        from forerun_models.learning import ridge

        design = ridge.choose_design(data, effort, self.lags)
        coefficients, intercepts = ridge.fit_direct(data, design, data.horizon)
        weights = {"coefficients": coefficients, "intercepts": intercepts}
        return Predictor(self.model_copy(update={"lags": design.lags}), weights)

    def context(self) -> int:
        return self.lags or 1

    def block_of(self, weights: Weights) -> int:
        return len(weights["intercepts"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, steer: Steer | None = None
    ) -> Floats:
        edges = pool_edges(self.context())
        return feed_back(
            lambda cells: pool(cells, edges) @ weights["coefficients"] + weights["intercepts"],
            windows,
            horizon,
            steer,
        )
