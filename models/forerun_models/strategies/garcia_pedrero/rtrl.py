"""RTRL-EKF (section II C): real-time recurrent learning with an extended Kalman filter.

It trains one layer of `recurrent.py`. The paper gives no equations for it, and cites Haykin's
"Neural Networks: A Comprehensive Foundation".
"""

import numpy as np

from forerun_models.base.arrays import Bools, Floats
from forerun_models.base.budget import Budget
from forerun_models.learning.compiling import add_scaled, compiled, dot, inlined, tanh
from forerun_models.learning.kalman.ekf import Filter, covariance, settle, start, update
from forerun_models.learning.kalman.trained import OPERATIONS_PER_BATCH

# The covariance is repaired once in this many epochs, and whenever an update fails. It bounds time:
# on a short series a repair costs as much as a tenth of an epoch.
_EPOCHS_PER_REPAIR = 10


@inlined
def advance(
    w: Floats, tanh_output: bool, inputs: Floats, state: Floats, before: Floats, after: Floats
) -> float:
    """One step of eq. 1, which changes `state` in place and returns the output.

    `before` and `after` (units + 1, weights) hold the derivatives of the state by the weights. The
    last row of `after` gets those of the output.
    """
    units, width = len(state), len(state) + len(inputs) + 1
    z = np.ones(width)
    for k in range(units):
        z[k] = state[k]
    for k in range(len(inputs)):
        z[units + k] = inputs[k]
    out = units * width
    y = w[out + units]
    for j in range(units):
        state[j] = tanh(dot(z, w[j * width :]))
        y += w[out + j] * state[j]
    y = tanh(y) if tanh_output else y
    output_slope = 1 - y * y if tanh_output else 1.0
    # The derivatives of the new state, and of the output, by the old state.
    feedback = np.zeros((units + 1, units))
    for j in range(units):
        add_scaled(feedback[j], 1 - state[j] ** 2, w[j * width :])
        add_scaled(feedback[units], output_slope * w[out + j], feedback[j])
    np.dot(feedback, before[:units], after)
    for j in range(units):
        slope, own = 1 - state[j] ** 2, slice(j * width, (j + 1) * width)
        add_scaled(after[j, own], slope, z)
        add_scaled(after[units, own], output_slope * w[out + j] * slope, z)
        after[units, out + j] = output_slope * state[j]
    after[units, out + units] = output_slope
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
    """One Kalman update for each real target. Returns False if an update failed.

    `sensitivity` is as `before` in `advance`, and is left ready for the next call.
    """
    before, after, e = sensitivity.copy(), np.empty_like(sensitivity), np.empty(1)
    for t in range(len(inputs)):
        if starts[t]:
            state.fill(0.0)
            before.fill(0.0)
        e[0] = targets[t] - advance(kalman.w, tanh_output, inputs[t], state, before, after)
        if not np.isnan(targets[t]) and not update(kalman, after[len(state) :], e, r):
            return False
        before, after = after, before
    sensitivity[:] = before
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
        state, sensitivity = np.zeros(self._units), np.zeros((self._units + 1, size))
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
