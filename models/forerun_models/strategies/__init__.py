"""The table of strategies. A new one is one file, or one folder for a paper, and a line here."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from pydantic import ValidationError

from forerun_models.base.errors import ParameterError, faults_of
from forerun_models.learning.contract import Strategy
from forerun_models.strategies.auto import Auto
from forerun_models.strategies.boosted_trees import BoostedTrees
from forerun_models.strategies.chernodub.ekf_dmlp import EkfDmlp
from forerun_models.strategies.chernodub.narx import Narx
from forerun_models.strategies.deep_mlp import DeepMlp
from forerun_models.strategies.galvan.direct_mlp import DirectMlp
from forerun_models.strategies.galvan.iterated_mlp import IteratedMlp
from forerun_models.strategies.galvan.recurrent_mlp import RecurrentMlp
from forerun_models.strategies.garcia_pedrero.fully_recurrent import FullyRecurrent
from forerun_models.strategies.garcia_pedrero.wavelet_hcnn import WaveletHcnn
from forerun_models.strategies.gaussian_process import GaussianProcess
from forerun_models.strategies.linear import Linear
from forerun_models.strategies.naive import Naive
from forerun_models.strategies.pretrained import PretrainedAlone
from forerun_models.strategies.quick import Quick
from forerun_models.strategies.seasonal import Seasonal
from forerun_models.strategies.seasonal_naive import SeasonalNaive
from forerun_models.strategies.trend import Trend
from forerun_models.strategies.wang.mo_lstm import MoLstm

_TABLE: list[type[Strategy]] = [
    Auto,
    Quick,
    PretrainedAlone,
    MoLstm,
    RecurrentMlp,
    EkfDmlp,
    WaveletHcnn,
    Narx,
    FullyRecurrent,
    IteratedMlp,
    DirectMlp,
    Linear,
    Seasonal,
    GaussianProcess,
    Trend,
    BoostedTrees,
    DeepMlp,
    SeasonalNaive,
    Naive,
]
STRATEGIES: Mapping[str, type[Strategy]] = MappingProxyType({kind.name: kind for kind in _TABLE})


def make_strategy(
    name: str, preset: str = "default", params: Mapping[str, Any] | None = None
) -> Strategy:
    """The named strategy with the preset's parameters, and `params` over those."""
    if name not in STRATEGIES:
        raise ParameterError(f"There is no strategy {name!r}. Choose from {', '.join(STRATEGIES)}.")
    kind = STRATEGIES[name]
    if preset not in kind.presets:
        raise ParameterError(
            f"{name} has no preset {preset!r}. Choose from {', '.join(kind.presets)}."
        )
    try:
        return kind.model_validate({**kind.presets[preset], **(params or {})})
    except ValidationError as error:
        known = ", ".join(kind.model_fields) or "no parameters"
        raise ParameterError(
            f"Bad params for {name}: {faults_of(error)}. It takes {known}."
        ) from error
