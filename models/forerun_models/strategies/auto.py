"""Choosing and combining strategies for the user."""

from forerun_models.learning.contract import Method, Strategy
from forerun_models.strategies.boosted_trees import BoostedTrees
from forerun_models.strategies.chernodub.ekf_dmlp import EkfDmlp
from forerun_models.strategies.deep_mlp import DeepMlp
from forerun_models.strategies.galvan.recurrent_mlp import RecurrentMlp
from forerun_models.strategies.linear import Linear
from forerun_models.strategies.linear_path import LinearPath
from forerun_models.strategies.naive import Naive
from forerun_models.strategies.quick import Quick
from forerun_models.strategies.seasonal import Seasonal
from forerun_models.strategies.seasonal_naive import SeasonalNaive
from forerun_models.strategies.trend import Trend
from forerun_models.strategies.wang.mo_lstm import MoLstm


class Auto(Strategy):
    """Compares linear, seasonal, tree and network models, and combines the good ones."""

    name = "auto"
    uses_gpu = True
    # More than the usual share (a guess), because these readings also choose the members' weights.
    held_out_share = 0.3
    drift_paths = "raced"
    pretrained_share = "chosen"

    def minimum_history(self, horizon: int) -> int:
        return min(method.minimum_history(horizon) for method in self.candidates())

    def candidates(self) -> list[Method]:
        """Those of `quick` compete too. An LSTM does not, since on one series it gained nothing."""
        return [*Quick().candidates(), *LinearPath().candidates(), BoostedTrees()]

    def fleet_candidates(self) -> list[Method]:
        """The LSTM is the first network, since it does best alone if time runs out."""
        return [
            Naive(),
            SeasonalNaive(),
            Trend(),
            Linear(),
            MoLstm(),
            DeepMlp(),
            Seasonal(),
            BoostedTrees(),
            DeepMlp(cycles=8, window_factor=2),
            EkfDmlp(),
        ]

    def finalists(self) -> list[Method]:
        return [RecurrentMlp(), EkfDmlp()]
