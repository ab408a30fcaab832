"""RTRL-EKF (section II C): real-time recurrent learning with an extended Kalman filter.

It trains one layer of `recurrent.py`. The paper gives no equations for it, and cites Haykin's
"Neural Networks: A Comprehensive Foundation".
"""

import numpy as np

from forerun_models.base.arrays import Bools, Floats
from forerun_models.base.budget import Budget
from forerun_models.learning.compiling import add_scaled, compiled, dot
from forerun_models.learning.kalman import Filter, covariance, settle, start, update
from forerun_models.learning.kalman_trained import OPERATIONS_PER_BATCH

# The covariance is repaired once in this many epochs, and whenever an update fails. It bounds time:
# on a short series a repair costs as much as a tenth of an epoch.
_EPOCHS_PER_REPAIR = 10


@compiled
def advance(
    w: Floats, tanh_output: bool, inputs: Floats, state: Floats, sensitivity: Floats, h: Floats
) -> float:
    """One step of eq. 1, in place. Returns the output, and leaves its Jacobian in `h`.

    `sensitivity` (units, weights) is the derivative of the state by the weights.
    """
    units, width = len(state), len(state) + len(inputs) + 1
    z = np.ones(width)
    for k in range(units):
        z[k] = state[k]
    for k in range(len(inputs)):
        z[units + k] = inputs[k]
    out = units * width
    feedback, slopes = np.empty((units, units)), np.empty(units)
    y = w[out + units]
    for j in range(units):
        state[j] = np.tanh(dot(z, w[j * width :]))
        slopes[j] = 1 - state[j] ** 2
        for k in range(units):
            feedback[j, k] = slopes[j] * w[j * width + k]
        y += w[out + j] * state[j]
    carried = np.dot(feedback, sensitivity)
    h.fill(0.0)
    for j in range(units):
        add_scaled(carried[j, j * width : (j + 1) * width], slopes[j], z)
        factor = w[out + j]
        for k in range(len(h)):
            sensitivity[j, k] = carried[j, k]
            h[k] += factor * carried[j, k]
        h[out + j] = state[j]
    h[out + units] = 1.0
    if tanh_output:
        y = np.tanh(y)
        for k in range(len(h)):
            h[k] *= 1 - y * y
    return float(y)


@compiled
def _filter_sequence(
    kalman: Filter,
    tanh_output: bool,
    inputs: Floats,
    targets: Floats,
    starts: Bools,
    state: Floats,
    sensitivity: Floats,
    r: Floats,
) -> bool:
    """One Kalman update for each real target. Returns False if an update failed."""
    h, e = np.empty((1, len(kalman.w))), np.empty(1)
    for t in range(len(inputs)):
        if starts[t]:
            state.fill(0.0)
            sensitivity.fill(0.0)
        e[0] = targets[t] - advance(kalman.w, tanh_output, inputs[t], state, sensitivity, h[0])
        if not np.isnan(targets[t]) and not update(kalman, h, e, r):
            return False
    return True


class Trainer:
    """Trains one layer's `weights` in place. `q` and `p` are those of `kalman.start`."""

    def __init__(
        self, weights: Floats, units: int, tanh_output: bool, q: float, p: Floats | None = None
    ) -> None:
        self._filter, self._units, self._tanh_output = start(weights, q, 1, p), units, tanh_output
        self._epochs = 0

    def covariance(self) -> Floats:
        return covariance(self._filter)

    def epoch(
        self, inputs: Floats, targets: Floats, starts: Bools, noise: float, budget: Budget
    ) -> None:
        """One pass over `inputs` (time, inputs), with the state cleared wherever `starts` is true.

        A NaN target advances the state and changes no weight.
        """
        size = len(self._filter.w)
        state, sensitivity = np.zeros(self._units), np.zeros((self._units, size))
        r, chunk, succeeded = np.full(1, noise), max(16, OPERATIONS_PER_BATCH // size**2), True
        for begin in range(0, len(inputs), chunk):
            part = slice(begin, begin + chunk)
            succeeded = _filter_sequence(
                self._filter,
                self._tanh_output,
                inputs[part],
                targets[part],
                starts[part],
                state,
                sensitivity,
                r,
            )
            if not succeeded or budget.expired():
                break
        self._epochs += 1
        if not succeeded or self._epochs % _EPOCHS_PER_REPAIR == 0:
            settle(self._filter)
