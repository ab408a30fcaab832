"""A fully recurrent layer with one output unit (Garcia-Pedrero and Gomez-Gil, eq. 1).

Its flat weights are one row per unit over [state, inputs, 1], then the output's over [state, 1].
"""

import numpy as np

from forerun_models.arrays import Floats


def weight_count(units: int, inputs: int) -> int:
    return units * (units + inputs + 2) + 1


def first_weights(units: int, inputs: int, rng: np.random.Generator, silent: bool) -> Floats:
    """Small enough for the state to fade. A `silent` layer starts with an output of zero."""
    bound = (units + inputs) ** -0.5
    weights: Floats = rng.uniform(-bound, bound, weight_count(units, inputs))
    if silent:
        weights[-units - 1 :] = 0
    return weights


class Layer:
    """The layer running over many sequences at once, each from a state of zero."""

    def __init__(self, weights: Floats, units: int, squash: bool, sequences: int) -> None:
        rows = weights[: -units - 1].reshape(units, -1)
        self._recurrent, self._input, self._bias = (
            rows[:, :units].T,
            rows[:, units:-1].T,
            rows[:, -1],
        )
        self._output, self._output_bias = weights[-units - 1 : -1], weights[-1]
        self._squash = squash
        self._state = np.zeros((sequences, units))

    def run(self, inputs: Floats) -> Floats:
        """Advance by (time, sequences, inputs), and return the outputs, (time, sequences)."""
        states = inputs @ self._input + self._bias
        for state in states:
            state += self._state @ self._recurrent
            self._state = np.tanh(state, out=state)
        outputs: Floats = states @ self._output + self._output_bias
        return np.tanh(outputs) if self._squash else outputs
