"""Paying for imports and compilation before the first fit."""

import numpy as np

from forerun_models.base.options import FitOptions
from forerun_models.fitting.stages import fit
from forerun_models.learning.network import Network
from forerun_models.strategies import STRATEGIES, make_strategy


def warm_up() -> bool:
    """Train each network briefly, so that no real fit waits for PyTorch or Numba.

    Returns whether PyTorch has a CUDA device.
    """
    import torch

    values, options = np.sin(np.arange(60.0)), FitOptions(device="cpu", correction="none")
    for name, kind in STRATEGIES.items():
        if issubclass(kind, Network):
            fit(make_strategy(name, params={"epochs": 1}), values, 2, options)
    fit(make_strategy("iterated_mlp", "paper", {"epochs": 1}), values, 2, options)
    return torch.cuda.is_available()
