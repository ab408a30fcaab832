"""Choosing a strategy for the user."""

from forerun_models.strategies.ekf_dmlp import EkfDmlp
from forerun_models.strategies.linear import Linear
from forerun_models.strategies.mo_lstm import MoLstm
from forerun_models.strategies.naive import Naive
from forerun_models.strategies.recurrent_mlp import RecurrentMlp
from forerun_models.strategies.seasonal_naive import SeasonalNaive
from forerun_models.strategies.wavelet_hcnn import WaveletHcnn
from forerun_models.strategy import Method, Strategy


class Auto(Strategy):
    """Trains four networks, `linear` and the baselines, and keeps the best on held-out data."""

    name = "auto"
    uses_gpu = True

    def minimum_history(self, horizon: int) -> int:
        return min(method.minimum_history(horizon) for method in self.candidates())

    def candidates(self) -> list[Method]:
        """Cheapest first: a short budget still reaches these, and they win ties."""
        return [
            Naive(),
            SeasonalNaive(),
            Linear(),
            WaveletHcnn(),
            EkfDmlp(),
            RecurrentMlp(),
            MoLstm(),
        ]
