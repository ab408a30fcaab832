"""The compiled loops: the error over the horizon, its gradient, and gradient descent.

A NaN target is a missing reading, and adds nothing to the error.
"""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.learning.compiling import add_scaled, compiled
from forerun_models.learning.mlp import FixedParts
from forerun_models.learning.mlp_kernels import add_jacobian, input_slopes, unroll


@compiled
def horizon_loss(
    net: FixedParts, w: Floats, windows: Floats, targets: Floats, threshold: float, gradient: Floats
) -> float:
    """The summed loss of the closed-loop forecasts (eq. 12), or of one step (eqs. 3 and 8).

    The sum includes the first step, as the text of step 4 does, though eq. 12 leaves it out. Its
    gradient, through the feedback, is added to `gradient`. The loss is pseudo-Huber: half an
    error's square well below `threshold`, and linear above it.
    An infinite threshold gives the paper's loss.
    """
    (inputs, lags), steps = net.taps.shape, targets.shape[1]
    cells, adjoint, du = np.empty(lags + steps), np.empty(lags + steps), np.empty(inputs)
    u, z = np.empty((steps, inputs)), np.empty((steps, net.hidden))
    loss = 0.0
    for sample in range(len(windows)):
        unroll(net, w, windows[sample], cells, u, z)
        # `adjoint` is the derivative of the loss by each cell, through the later steps.
        adjoint.fill(0.0)
        for step in range(steps - 1, -1, -1):
            dy = adjoint[lags + step]
            if not np.isnan(targets[sample, step]):
                error = cells[lags + step] - targets[sample, step]
                root = np.sqrt(1 + (error / threshold) ** 2)
                loss += error * error / (1 + root)
                dy += error / root
            add_jacobian(net, w, u[step], z[step], dy, gradient)
            if step:
                input_slopes(net, w, z[step], du)
                # Only the part of the window that is itself a forecast passes anything back.
                first = max(lags - step, 0)
                fed = adjoint[step + first : step + lags]
                add_scaled(fed, dy, net.path[first:])
                for i in range(inputs):
                    add_scaled(fed, dy * du[i], net.taps[i, first:])
    return loss


@compiled
def descend(net: FixedParts, w: Floats, windows: Floats, targets: Floats, rates: Floats) -> None:
    """Step 4 of section 3: one gradient step on the squared error after each window."""
    gradient = np.empty(len(w))
    for sample in range(len(windows)):
        gradient.fill(0.0)
        one = slice(sample, sample + 1)
        horizon_loss(net, w, windows[one], targets[one], np.inf, gradient)
        for k in range(len(w)):
            w[k] -= rates[k] * gradient[k]
