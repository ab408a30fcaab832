"""The compiled loops: the derivatives of sections 2.1 to 2.3, each followed by a Kalman update.

`h` is the paper's observation matrix H, `e` its residuals E, and `r` the diagonal of R. A NaN
target is a missing reading, and changes no weight.
"""

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.learning.compiling import add_scaled, compiled, compiled_in_place
from forerun_models.learning.kalman.ekf import Filter, update
from forerun_models.learning.mlp import FixedParts
from forerun_models.learning.mlp_kernels import add_jacobian, forward, input_slopes, unroll


@compiled_in_place
def _static_jacobians(net: FixedParts, w: Floats, u: Floats, z: Floats, static: Floats) -> None:
    static.fill(0.0)
    for step in range(len(static)):
        add_jacobian(net, w, u[step], z[step], 1.0, static[step])


@compiled
def filter_windows(
    net: FixedParts,
    state: Filter,
    windows: Floats,
    targets: Floats,
    rows: Ints,
    response: Floats,
    r: Floats,
) -> bool:
    """One batch Kalman update per window, with FPTT derivatives (section 2.3, eqs. 9 and 10).

    With one step this is the plain EKF of section 2.1 (eqs. 4 and 5). Only the steps in `rows` are
    observed. Each unrolled copy has its own static Jacobian, and nothing is propagated between the
    copies, except through the fixed linear path by `response` (rows, steps). Returns False if an
    update failed.
    """
    w, lags, steps = state.w, windows.shape[1], targets.shape[1]
    cells = np.empty(lags + steps)
    u, z = np.empty((steps, len(net.taps))), np.empty((steps, net.hidden))
    static, e = np.empty((steps, len(w))), np.empty(len(rows))
    needs_response = len(rows) < steps or np.count_nonzero(response) > steps
    for sample in range(len(windows)):
        unroll(net, w, windows[sample], cells, u, z)
        _static_jacobians(net, w, u, z, static)
        h = np.dot(response, static) if needs_response else static
        for i in range(len(rows)):
            target = targets[sample, rows[i]]
            e[i] = 0.0 if np.isnan(target) else target - cells[lags + rows[i]]
            if np.isnan(target):
                h[i].fill(0.0)
        if not update(state, h, e, r):
            return False
    return True


@compiled
def narx_jacobian(
    net: FixedParts, w: Floats, window: Floats, delays: int, as_errors: bool, h: Floats
) -> float:
    """A NARX network's next value. Its Jacobian by truncated BPTT is left in `h` (section 2.2).

    The first cells of `window` are a warm-up that fills the delay lines, with the readings standing
    in for outputs. The network then runs over the rest. At each step it also reads its own last
    `delays` outputs: as they are, or with `as_errors` as errors in units of the gain.
    """
    taps, lags = net.taps.shape
    warm_up = max(lags, delays)
    steps = len(window) - warm_up + 1
    u, z = np.empty((steps, taps + delays)), np.empty((steps, net.hidden))
    outputs, adjoint, du = (
        np.empty(warm_up + steps),
        np.zeros(warm_up + steps),
        np.empty(taps + delays),
    )
    unit = net.gain if as_errors else 1.0
    for k in range(warm_up):
        outputs[k] = window[k]
    for step in range(steps):
        now = warm_up + step
        for k in range(now - delays, now):
            u[step, taps + k - now + delays] = (outputs[k] - as_errors * window[k]) / unit
        outputs[now] = forward(net, w, window[now - lags : now], u[step], z[step])
    # `adjoint` is the derivative of the last output by each earlier one.
    h.fill(0.0)
    adjoint[-1] = 1.0
    for step in range(steps - 1, -1, -1):
        now = warm_up + step
        add_jacobian(net, w, u[step], z[step], adjoint[now], h)
        input_slopes(net, w, z[step], du)
        add_scaled(adjoint[now - delays : now], adjoint[now] / unit, du[taps:])
    return float(outputs[-1])


@compiled
def filter_narx(
    net: FixedParts,
    state: Filter,
    windows: Floats,
    targets: Floats,
    delays: int,
    as_errors: bool,
    r: Floats,
) -> bool:
    """One Kalman update per window, on its next value. Returns False if an update failed."""
    h, e = np.empty((1, len(state.w))), np.empty(1)
    for sample in range(len(windows)):
        if not np.isnan(targets[sample, 0]):
            y = narx_jacobian(net, state.w, windows[sample], delays, as_errors, h[0])
            e[0] = targets[sample, 0] - y
            if not update(state, h, e, r):
                return False
    return True
