"""An LSTM layer in NumPy, so that a forecast loads no PyTorch."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", NDArray[np.float32], NDArray[np.float64])


def lstm_layer(weights: Mapping[str, Array], key: str, sequence: Array) -> Array:
    """From (time, windows, features) to (time, windows, units), in the precision of `weights`.

    `key` gives a tensor's name from PyTorch's, as `lstm.{}_l0` does. The equations are those of
    Wang and Zhang. The gates are in PyTorch's order: i (eq. 1), f (2), the candidate g (3), o (5).
    """
    inward, recurrent, *biases = (
        weights[key.format(name)].T for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
    )
    units = len(recurrent)
    # sigmoid(x) = (1 + tanh(x / 2)) / 2, so one tanh serves all four gates.
    halves = np.repeat([0.5, 0.5, 1.0, 0.5], units).astype(recurrent.dtype)
    h: Array = np.zeros((sequence.shape[1], units), recurrent.dtype)
    c = h
    outputs = np.empty((len(sequence), *h.shape), recurrent.dtype)
    flat = sequence.reshape(-1, sequence.shape[2]) @ inward + (biases[0] + biases[1])
    shifts = 1 - halves
    for t, from_input in enumerate(flat.reshape(*sequence.shape[:2], -1)):
        gates = np.tanh((from_input + h @ recurrent) * halves) * halves + shifts
        i, f, g, o = (gates[:, k * units : (k + 1) * units] for k in range(4))
        c = f * c + i * g  # Eq. 4.
        h = outputs[t] = o * np.tanh(c)  # Eq. 6.
    return outputs
