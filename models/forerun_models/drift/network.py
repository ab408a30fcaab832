"""The drift network in NumPy, so that a forecast loads no PyTorch.

A stacked LSTM reads a history's bins, a few at a time. A decoder turns its summary and a vector of
noise into one whole outline, so each vector gives another path.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray
from safetensors.numpy import load_file

from forerun_models.base.arrays import Floats
from forerun_models.base.lstm import lstm_layer
from forerun_models.drift.outlines import MULTIPLES
from forerun_models.drift.views import BINS, View

Singles = NDArray[np.float32]

WEIGHTS_FILE = Path(__file__).with_name("weights.safetensors")
# The bins that the LSTM reads in one step, its layers, and the numbers in a vector of noise.
BINS_PER_STEP, LAYERS, NOISE = 16, 2, 16
# The LSTM's steps that end each magnification. The summary is made from its states there.
ENDS = (np.cumsum(BINS) // BINS_PER_STEP - 1).tolist()
# No output is further from 0 than this, before sinh. It keeps every path finite.
LARGEST_OUTPUT = 20.0
# The numbers in a vector of noise that are mostly 0, and a prime for each of all its numbers.
_SPARSE, _PRIMES = 6, (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)


def outlines(views: Sequence[View], count: int) -> Floats:
    """(views, count, 3, knots), in each view's unit. More outlines leave the first as they were."""
    hidden = _relu(_summaries(views)[:, None] + _dense("noise", _noise(count)))
    for layer in range(LAYERS):
        hidden = hidden + _relu(_dense(f"decoder.{layer}", hidden))
    raw = _dense("head", hidden).reshape(len(views), count, 5, len(MULTIPLES))
    spans = np.array([view.spans for view in views])[:, None, None]
    figures = np.sinh(raw.clip(-LARGEST_OUTPUT, LARGEST_OUTPUT)) * spans
    level, above, below, highest, lowest = figures.transpose(2, 0, 1, 3)
    level = level.clip(lowest, highest)
    before = np.concatenate([level[..., :1], level[..., :-1]], axis=2)
    above = np.minimum(np.abs(above), (highest - np.maximum(level, before)).clip(0))
    below = np.minimum(np.abs(below), (np.minimum(level, before) - lowest).clip(0))
    return np.stack([level, above, below], axis=2)


def _summaries(views: Sequence[View]) -> Singles:
    bins, facts = np.array([view.bins for view in views]), np.array([view.facts for view in views])
    steps = _dense("steps", bins.reshape(len(views), ENDS[-1] + 1, -1)) + _weights()["places"]
    states = _relu(steps + _dense("facts", facts)[:, None]).transpose(1, 0, 2)
    for layer in range(LAYERS):
        states = lstm_layer(_weights(), f"lstm.{{}}_l{layer}", states)
    joined = np.hstack([*states[ENDS], facts])
    return _dense("summary", _relu(_dense("joined", joined)))


def _dense(name: str, inputs: Singles) -> Singles:
    return inputs @ _weights()[f"{name}.weight"].T + _weights()[f"{name}.bias"]


def _relu(values: Singles) -> Singles:
    return np.maximum(values, 0)


@cache
def _weights() -> dict[str, Singles]:
    return {name: array.astype(np.float32) for name, array in load_file(WEIGHTS_FILE).items()}


def noise_from(normal: Floats) -> Singles:
    """The decoder's noise, from standard normal draws (..., `NOISE`).

    Some of its numbers are 0 in all but a few draws. The network ties rare events to those, which
    it fails to learn from the tails of a normal draw.
    """
    sizes = np.where(np.arange(NOISE) < _SPARSE, 1.5 * (np.abs(normal) > 2), 1)
    return (normal * sizes).astype(np.float32)


@lru_cache(maxsize=8)
def _noise(count: int) -> Singles:
    """Evenly spread (a Kronecker sequence) and in pairs of opposite sign, so that a few paths give
    steady odds."""
    places = np.arange(1, -(-count // 2) + 1)[:, None, None] * np.sqrt(_PRIMES) % 1
    normal = np.vectorize(NormalDist().inv_cdf)(places)
    return noise_from((normal * [[1], [-1]]).reshape(-1, NOISE)[:count])
