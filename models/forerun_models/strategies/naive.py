"""The baseline that every model is scored beside."""

from forerun_models.base.arrays import Floats, Weights
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Method, Predictor
from forerun_models.series.examples import Examples


class Naive(Method):
    """Repeats the last reading."""

    name = "naive"
    learns = False
    is_baseline = True
    takes_covariates = False
    # Twice the effort lowered the pinball loss by only 0.5%.
    effort = 0.5

    def minimum_history(self, horizon: int) -> int:
        return 4

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        return Predictor(self, {})

    def context(self) -> int:
        return 1

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        return feed_back(lambda cells: cells, windows, horizon, correct)
