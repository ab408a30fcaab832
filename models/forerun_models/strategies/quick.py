"""The strategy of a forecast that is fitted on the spot."""

from forerun_models.learning.contract import Method, Strategy
from forerun_models.strategies.naive import Naive
from forerun_models.strategies.seasonal import Seasonal
from forerun_models.strategies.seasonal_naive import SeasonalNaive
from forerun_models.strategies.trend import Trend


class Quick(Strategy):
    """Combines only the strategies that are solved in one go. It is fitted in about a second."""

    name = "quick"
    held_out_share = 0.3
    effort = 0.12
    drift_paths = "raced"
    pretrained_share = "chosen"

    def minimum_history(self, horizon: int) -> int:
        return min(method.minimum_history(horizon) for method in self.candidates())

    def candidates(self) -> list[Method]:
        return [Naive(), SeasonalNaive(), Trend(), Seasonal()]
