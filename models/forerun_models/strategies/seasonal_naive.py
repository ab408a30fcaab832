"""The baseline for a series with a cycle."""

from pydantic import Field

from forerun_models.base.arrays import Floats, Weights
from forerun_models.base.budget import Budget
from forerun_models.base.sizes import MAX_LAGS, MAX_SEASON
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Method, Predictor
from forerun_models.series.examples import Examples


class SeasonalNaive(Method):
    """Repeats the last full cycle."""

    name = "seasonal_naive"
    learns = False
    is_baseline = True
    takes_covariates = False

    season: int | None = Field(
        None, ge=1, le=MAX_SEASON, description="Steps in a cycle. Empty: found in the data."
    )

    drift: bool = Field(False, description="Also carry on the recent trend.")
    drift_lags: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps that show the trend. Empty: about two horizons."
    )

    def minimum_history(self, horizon: int) -> int:
        return max(self.season or 0, 4)

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        fitted = self.model_copy(update={"season": self.season or data.season})
        if self.drift:
            lags = self.drift_lags or min(2 * data.horizon, 2 * data.most_lags(), MAX_LAGS)
            return Predictor(fitted.model_copy(update={"drift_lags": lags}), {})
        if self.season is None and data.season == 1:
            note = "No cycle was found, so seasonal_naive repeats the last reading."
            return Predictor(fitted, {}, (f"{note} Set `params.season` if you know it.",))
        return Predictor(fitted, {})

    def context(self) -> int:
        return (self.season or 1) + (self.drift_lags or 1 if self.drift else 0)

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        season = self.season or 1
        rise = 0.0 * windows[:, :1]
        if self.drift:
            rise = (windows[:, season:] - windows[:, :-season]).mean(axis=1, keepdims=True)
        return feed_back(lambda cells: cells[:, :1] + rise, windows[:, -season:], horizon, correct)
