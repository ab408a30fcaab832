"""A level, a slope and a cycle. Its distribution adds how unsure the drift is."""

from itertools import count, product

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.base.sizes import MAX_LAGS, MAX_SEASON
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Method, Predictor, Shapes
from forerun_models.series.examples import Examples

# The training origins on which settings are compared, and the cycles read. They bound the time.
_MOST_ORIGINS, _MOST_CYCLES = 60, 8
# A slope is kept only if it leaves less than this share of the error. A guess.
_SLOPE_BAR = 0.95
# With each horizon past the first, the slope falls to this share. Further ahead only the drift
# network carries it on, because only that reads the series' whole past.
_DAMPING = 0.5


class Trend(Method):
    """For drift and wear: steady, accelerating, slowing, just begun, or restarted by refills."""

    name = "trend"
    learns = False
    takes_covariates = False
    drift_paths = "raced"

    season: int | None = Field(
        None, ge=1, le=MAX_SEASON, description="Steps in a cycle. Empty: found in the data."
    )
    lags: int | None = Field(
        None, ge=2, le=MAX_LAGS, description="Steps that show slope and cycle. Empty: chosen."
    )
    level_lags: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps that show the level. Empty: chosen."
    )

    def minimum_history(self, horizon: int) -> int:
        return max(self.lags or 0, self.season or 0, 4)

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        season, oldest = self.season or data.season, int(data.age.max())
        if season >= min(oldest, MAX_LAGS) and not self.season:
            season = 1
        spans = [self.lags] if self.lags else _spans(season, oldest)
        longest = max(*spans, season + 1)
        origins = np.flatnonzero(~np.isnan(data.observed[:-1] + data.observed[1:]))
        origins = thin(origins[data.age[origins] >= longest - 1], _MOST_ORIGINS)
        windows, targets = data.windows(origins, longest), data.targets(origins)
        options = []
        for lags, slope in product(reversed(spans), (0.0, 1.0)):
            levels = [self.level_lags] if self.level_lags else sorted({1, -(-lags // 8), lags})
            for level_lags in levels:
                settings = {"season": season, "lags": lags, "level_lags": level_lags}
                method = self.model_copy(update=settings)
                weights = {"slope_shares": np.full(data.horizon, slope)}
                made = method.predict(weights, windows[:, -method.context() :], data.horizon)
                error = np.nansum(np.abs(made - targets)) + 1e-9 * targets.size
                options.append((error / (_SLOPE_BAR if slope else 1), Predictor(method, weights)))
            budget.report(0.0)
        return min(options, key=lambda option: option[0])[1]

    def context(self) -> int:
        return max(self.lags or 2, (self.season or 1) + 1)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        return {"slope_shares": (horizon,)}

    def block_of(self, weights: Weights) -> int:
        return len(weights["slope_shares"])

    def is_redundant(self, weights: Weights) -> bool:
        return not weights["slope_shares"].any()

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        season, shares, blocks = self.season or 1, weights["slope_shares"], count()
        # Weighted by a parabola, the mean difference is the least-squares slope.
        places = np.arange(1, windows.shape[1] - season + 1)
        parabola = places * places[::-1] / (places @ places[::-1]) / season
        slope = shares[0] * (windows[:, season:] - windows[:, :-season]) @ parabola[:, None]
        back = np.arange(1 - windows.shape[1], 1)
        flat = (windows - slope * back)[:, windows.shape[1] % season :]
        cycle = flat.reshape(len(flat), flat.shape[1] // season, season).mean(axis=1)
        residuals = flat - np.tile(cycle, flat.shape[1] // season)
        cycle += residuals[:, -(self.level_lags or 1) :].mean(axis=1, keepdims=True)
        damping = _DAMPING ** np.arange(-(-horizon // len(shares)))
        rises = np.outer(damping, shares).cumsum().reshape(len(damping), -1)

        def next_block(_: Floats) -> Floats:
            block = next(blocks)
            phases = (block * len(shares) + np.arange(len(shares))) % season
            made: Floats = cycle[:, phases] + slope * rises[block]
            return made

        return feed_back(next_block, windows, horizon, correct)


def _spans(season: int, oldest: int) -> list[int]:
    """The windows to try. They leave half of the readings to be forecast, if the season allows."""
    longest = min(oldest // 2, MAX_LAGS, _MOST_CYCLES * season if season > 12 else 512)
    spans = [span for span in (max(season, 4) * 2 ** np.arange(1, 8)).tolist() if span <= longest]
    return spans or [max(longest, season + max((min(oldest, MAX_LAGS) - season) // 2, 1))]
