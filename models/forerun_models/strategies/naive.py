"""The baseline that every model is scored beside."""

from forerun_models.arrays import Floats, Weights
from forerun_models.effort import Effort
from forerun_models.examples import Examples
from forerun_models.learning.blocks import Steer, feed_back
from forerun_models.strategy import Method, Predictor


class Naive(Method):
    """Repeats the last reading."""

    name = "naive"
    learns = False
    takes_covariates = False

    def minimum_history(self, horizon: int) -> int:
        return 4

    def fit(self, data: Examples, effort: Effort) -> Predictor:
        return Predictor(self, {})

    def context(self) -> int:
        return 1

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, steer: Steer | None = None
    ) -> Floats:
        return feed_back(lambda cells: cells, windows, horizon, steer)
