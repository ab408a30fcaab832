"""The linear models that a network must improve on."""

from forerun_models.learning.contract import Method, Strategy, minimum_to_learn
from forerun_models.strategies.gaussian_process import GaussianProcess
from forerun_models.strategies.linear import Linear
from forerun_models.strategies.seasonal import Seasonal


class LinearPath(Strategy):
    """The linear candidates of `auto`. It is no strategy that a user can ask for by name."""

    name = "linear_path"

    lags: int | None = None

    def minimum_history(self, horizon: int) -> int:
        return minimum_to_learn(self.lags, horizon)

    def candidates(self) -> list[Method]:
        """With `lags` it is one regression, since the others need longer windows."""
        if self.lags:
            return [Linear(lags=self.lags)]
        return [
            Linear(),
            Seasonal(scaling="log"),
            Seasonal(cycles="waves"),
            GaussianProcess(scaling="log"),
            Linear(scaling="log"),
        ]
