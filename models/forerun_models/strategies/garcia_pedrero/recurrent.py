"""A fully recurrent layer with one output unit (section II A, eq. 1).

Its flat weights are one row per unit over [state, inputs, 1], then the output's over [state, 1].
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from forerun_models.base.arrays import Floats

# A layer's flat weights, and its number of units.
Layer = tuple[Floats, int]


def weight_count(units: int, inputs: int) -> int:
    return units * (units + inputs + 2) + 1


def initialise(units: int, inputs: int, rng: np.random.Generator, zero_output: bool) -> Floats:
    """Random weights, small enough for the state to fade. `zero_output` zeroes the output's."""
    bound = (units + inputs) ** -0.5
    weights: Floats = rng.uniform(-bound, bound, weight_count(units, inputs))
    if zero_output:
        weights[-units - 1 :] = 0
    return weights


class Layers:
    """Separate layers side by side, running over many sequences at once from a state of zero.

    They are laid out as one layer with block-diagonal weights, so one product steps them all.
    """

    def __init__(
        self, layers: Sequence[Layer], inputs: int, tanh_output: bool, sequences: int
    ) -> None:
        """Each layer has `inputs` inputs of its own. The weights set the precision."""
        zeros = partial(np.zeros, dtype=layers[0][0].dtype if layers else np.float32)
        total = sum(units for _, units in layers)
        self._recurrent, self._bias = zeros((total, total)), zeros(total)
        self._input = zeros((len(layers) * inputs, total))
        self._output = zeros((total, len(layers)))
        self._output_bias = zeros(len(layers))
        own = slice(0, 0)
        for index, (weights, units) in enumerate(layers):
            rows = weights[: -units - 1].reshape(units, units + inputs + 1).T
            own = slice(own.stop, own.stop + units)
            self._recurrent[own, own], self._bias[own] = rows[:units], rows[-1]
            self._input[index * inputs : (index + 1) * inputs, own] = rows[units:-1]
            self._output[own, index] = weights[-units - 1 : -1]
            self._output_bias[index] = weights[-1]
        self._tanh_output, self._state = tanh_output, zeros((sequences, total))

    def step(self, inputs: Floats) -> Floats:
        """Eq. 1: from inputs (sequences, layers x inputs) to outputs (sequences, layers)."""
        self._state = np.tanh(
            inputs.dot(self._input) + self._state.dot(self._recurrent) + self._bias
        )
        return self._outputs(self._state)

    def run(self, inputs: Floats) -> Floats:
        """Many steps, with time as a first axis."""
        states = inputs @ self._input + self._bias
        for state in states:
            state += self._state.dot(self._recurrent)
            self._state = np.tanh(state, out=state)
        return self._outputs(states)

    def _outputs(self, states: Floats) -> Floats:
        outputs: Floats = states.dot(self._output) + self._output_bias
        return np.tanh(outputs) if self._tanh_output else outputs


def outputs_of(weights: Floats, units: int, tanh_output: bool, inputs: Floats) -> Floats:
    """One layer over one sequence of (time, inputs)."""
    return Layers([(weights, units)], inputs.shape[1], tanh_output, 1).run(inputs[:, None])[:, 0, 0]
