"""Real-time recurrent learning with an extended Kalman filter, for the layer of `recurrent.py`."""

import numpy as np

from forerun_models.arrays import Bools, Floats
from forerun_models.effort import Effort
from forerun_models.learning.compiling import add_scaled, compiled, dot
from forerun_models.learning.kalman import restore, update


@compiled
def advance(
    w: Floats, squash: bool, inputs: Floats, state: Floats, sensitivity: Floats, h: Floats
) -> float:
    """One step in place. Returns the output, and leaves its derivative by the weights in `h`.

    `sensitivity` (units, weights) is the derivative of the state by the weights.
    """
    units, width = len(state), len(state) + len(inputs) + 1
    z = np.ones(width)
    for k in range(units):
        z[k] = state[k]
    for k in range(len(inputs)):
        z[units + k] = inputs[k]
    before = sensitivity.copy()
    out = units * width
    h.fill(0.0)
    y = w[out + units]
    for j in range(units):
        row = w[j * width : (j + 1) * width]
        state[j] = np.tanh(dot(z, row))
        slope = 1 - state[j] ** 2
        sensitivity[j].fill(0.0)
        for k in range(units):
            add_scaled(sensitivity[j], slope * row[k], before[k])
        add_scaled(sensitivity[j, j * width : (j + 1) * width], slope, z)
        y += w[out + j] * state[j]
        add_scaled(h, w[out + j], sensitivity[j])
        h[out + j] = state[j]
    h[out + units] = 1.0
    if squash:
        y = np.tanh(y)
        for k in range(len(h)):
            h[k] *= 1 - y * y
    return float(y)


@compiled
def _filter_sequence(
    w: Floats,
    p: Floats,
    squash: bool,
    inputs: Floats,
    targets: Floats,
    starts: Bools,
    state: Floats,
    sensitivity: Floats,
    r: float,
    q: float,
) -> bool:
    h, e, noise = np.empty((1, len(w))), np.empty(1), np.full(1, r)
    for t in range(len(inputs)):
        if starts[t]:
            state.fill(0.0)
            sensitivity.fill(0.0)
        e[0] = targets[t] - advance(w, squash, inputs[t], state, sensitivity, h[0])
        if not np.isnan(targets[t]) and not update(w, p, h, e, noise, q):
            return False
    return True


class Trainer:
    """One layer's filter. It changes `weights` in place."""

    def __init__(self, weights: Floats, units: int, squash: bool, process_noise: float) -> None:
        self.weights, self.covariance = weights, np.eye(len(weights))
        self._units, self._squash, self._process_noise = units, squash, process_noise

    def epoch(
        self, inputs: Floats, targets: Floats, starts: Bools, noise: float, effort: Effort
    ) -> None:
        """One pass over `inputs` (time, inputs), with the state cleared wherever `starts` is true.

        A NaN target moves the state on and teaches nothing.
        """
        state, sensitivity = np.zeros(self._units), np.zeros((self._units, len(self.weights)))
        chunk = max(16, 100_000_000 // len(self.weights) ** 2)
        for begin in range(0, len(inputs), chunk):
            part = slice(begin, begin + chunk)
            sound = _filter_sequence(
                self.weights,
                self.covariance,
                self._squash,
                inputs[part],
                targets[part],
                starts[part],
                state,
                sensitivity,
                noise,
                self._process_noise,
            )
            if not sound or effort.expired():
                break
        restore(self.covariance)
