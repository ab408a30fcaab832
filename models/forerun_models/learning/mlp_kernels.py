"""Compiled training loops for the network of `mlp.py`. A NaN target takes no part in them."""

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.learning.compiling import add_scaled, compiled, dot, inlined
from forerun_models.learning.kalman import Filter, update
from forerun_models.learning.mlp import FixedParts


@inlined
def _slope(net: FixedParts, unit: float) -> float:
    return unit * (1 - unit) if net.sigmoid else 1 - unit * unit


@inlined
def _forward(net: FixedParts, w: Floats, window: Floats, u: Floats, z: Floats) -> float:
    """The next value. Fills the taps of `u`, whose further inputs are given, and the units `z`."""
    inputs = len(u)
    out = net.hidden * (inputs + 1)
    for i in range(len(net.taps)):
        u[i] = dot(window, net.taps[i]) + net.tap_offsets[i]
    y = w[out + net.hidden]
    for j in range(net.hidden):
        row = w[j * (inputs + 1) :]
        total = dot(u, row) + row[inputs]
        # tanh through exp, which is several times quicker and as exact as training needs.
        z[j] = 1 / (1 + np.exp(-total)) if net.sigmoid else 2 / (1 + np.exp(-2 * total)) - 1
        y += w[out + j] * z[j]
    if net.skip:
        y += dot(u, w[out + net.hidden + 1 :])
    return float(dot(window, net.path) + net.path_offset + net.gain * y)


@inlined
def _add_jacobian(
    net: FixedParts, w: Floats, u: Floats, z: Floats, factor: float, to: Floats
) -> None:
    """Add `factor` times the derivative of one step's output by the weights, its inputs held."""
    inputs = len(u)
    out = net.hidden * (inputs + 1)
    scaled = factor * net.gain
    for j in range(net.hidden):
        delta = scaled * w[out + j] * _slope(net, z[j])
        row = j * (inputs + 1)
        add_scaled(to[row : row + inputs], delta, u)
        to[row + inputs] += delta
        to[out + j] += scaled * z[j]
    to[out + net.hidden] += scaled
    if net.skip:
        add_scaled(to[out + net.hidden + 1 :], scaled, u)


@inlined
def _input_slopes(net: FixedParts, w: Floats, z: Floats, du: Floats) -> None:
    """Set `du` to the derivative of one step's output by the network's inputs."""
    inputs = len(du)
    out = net.hidden * (inputs + 1)
    du.fill(0.0)
    if net.skip:
        add_scaled(du, net.gain, w[out + net.hidden + 1 :])
    for j in range(net.hidden):
        add_scaled(du, net.gain * w[out + j] * _slope(net, z[j]), w[j * (inputs + 1) :])


@compiled
def _unroll(
    net: FixedParts, w: Floats, window: Floats, cells: Floats, u: Floats, z: Floats
) -> None:
    """Fill `cells` (lags + steps,) with the window and its closed-loop forecast.

    Each step's inputs go to `u` (steps, inputs) and its hidden units to `z` (steps, hidden).
    """
    lags = len(window)
    for k in range(lags):
        cells[k] = window[k]
    for step in range(len(u)):
        cells[lags + step] = _forward(net, w, cells[step : step + lags], u[step], z[step])


@compiled
def filter_windows(
    net: FixedParts,
    state: Filter,
    windows: Floats,
    targets: Floats,
    rows: Ints,
    mixing: Floats,
    r: Floats,
) -> bool:
    """One batch Kalman update per window, with FPTT derivatives (Chernodub, eqs. 9 and 10).

    The steps in `rows` are observed, with noise `r`. Each unrolled copy has its own static
    Jacobian; `mixing` (rows, steps) carries them through the fixed linear path, and through
    nothing else. Returns False if the filter broke down.
    """
    w, lags, steps = state.w, windows.shape[1], targets.shape[1]
    cells = np.empty(lags + steps)
    u, z = np.empty((steps, len(net.taps))), np.empty((steps, net.hidden))
    static, e = np.empty((steps, len(w))), np.empty(len(rows))
    mixes = len(rows) < steps or np.count_nonzero(mixing) > steps
    for sample in range(len(windows)):
        _unroll(net, w, windows[sample], cells, u, z)
        static.fill(0.0)
        for step in range(steps):
            _add_jacobian(net, w, u[step], z[step], 1.0, static[step])
        h = np.dot(mixing, static) if mixes else static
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
    """The next value of a NARX network. Its derivative by truncated BPTT is left in `h`.

    The network runs over the cells of `window` that its first delay lines do not need, each time
    also reading its own last `delays` outputs: as they are, or as errors in units of the gain. The
    outputs before its first step are taken to be the readings.
    """
    taps, lags = net.taps.shape
    warm_up = max(lags, delays)
    steps = len(window) - warm_up + 1
    u, z = np.empty((steps, taps + delays)), np.empty((steps, net.hidden))
    outputs, pull, du = (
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
        outputs[now] = _forward(net, w, window[now - lags : now], u[step], z[step])
    h.fill(0.0)
    pull[-1] = 1.0
    for step in range(steps - 1, -1, -1):
        now = warm_up + step
        _add_jacobian(net, w, u[step], z[step], pull[now], h)
        _input_slopes(net, w, z[step], du)
        add_scaled(pull[now - delays : now], pull[now] / unit, du[taps:])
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
    """One Kalman update per window, on its next value. Returns False if the filter broke down."""
    h, e = np.empty((1, len(state.w))), np.empty(1)
    for sample in range(len(windows)):
        if not np.isnan(targets[sample, 0]):
            y = narx_jacobian(net, state.w, windows[sample], delays, as_errors, h[0])
            e[0] = targets[sample, 0] - y
            if not update(state, h, e, r):
                return False
    return True


@compiled
def horizon_loss(
    net: FixedParts, w: Floats, windows: Floats, targets: Floats, knee: float, gradient: Floats
) -> float:
    """The summed loss of the closed-loop forecasts (Galvan et al., eq. 12, with the first step).

    Its gradient, through the feedback, is added to `gradient`. An error costs half its square well
    below `knee` and grows linearly above it; an infinite `knee` is the paper's squared error.
    """
    (inputs, lags), steps = net.taps.shape, targets.shape[1]
    cells, pull, du = np.empty(lags + steps), np.empty(lags + steps), np.empty(inputs)
    u, z = np.empty((steps, inputs)), np.empty((steps, net.hidden))
    loss = 0.0
    for sample in range(len(windows)):
        _unroll(net, w, windows[sample], cells, u, z)
        pull.fill(0.0)
        for step in range(steps - 1, -1, -1):
            dy = pull[lags + step]
            if not np.isnan(targets[sample, step]):
                error = cells[lags + step] - targets[sample, step]
                root = np.sqrt(1 + (error / knee) ** 2)
                loss += error * error / (1 + root)
                dy += error / root
            _add_jacobian(net, w, u[step], z[step], dy, gradient)
            if step:
                _input_slopes(net, w, z[step], du)
                # Only the part of the window that is itself a forecast passes anything back.
                first = max(lags - step, 0)
                fed = pull[step + first : step + lags]
                add_scaled(fed, dy, net.path[first:])
                for i in range(inputs):
                    add_scaled(fed, dy * du[i], net.taps[i, first:])
    return loss


@compiled
def descend(net: FixedParts, w: Floats, windows: Floats, targets: Floats, rates: Floats) -> None:
    """Plain backpropagation: one gradient step on the squared error after each window."""
    gradient = np.empty(len(w))
    for sample in range(len(windows)):
        gradient.fill(0.0)
        one = slice(sample, sample + 1)
        horizon_loss(net, w, windows[one], targets[one], np.inf, gradient)
        for k in range(len(w)):
            w[k] -= rates[k] * gradient[k]
