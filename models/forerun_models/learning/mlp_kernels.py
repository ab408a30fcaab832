"""Compiled training loops for the network of `mlp.py`. A NaN target takes no part in them."""

import numpy as np

from forerun_models.arrays import Floats, Ints
from forerun_models.learning.compiling import add_scaled, compiled, dot
from forerun_models.learning.kalman import update
from forerun_models.learning.mlp import Wiring


@compiled
def _slope(net: Wiring, unit: float) -> float:
    return unit * (1 - unit) if net.sigmoid else 1 - unit * unit


@compiled
def unroll(net: Wiring, w: Floats, cells: Floats, u: Floats, z: Floats) -> None:
    """Fill `cells` (lags + steps,) past the window with the closed-loop forecast.

    Each step's inputs go to `u` (steps, inputs) and its hidden units to `z` (steps, hidden).
    """
    inputs, lags = net.taps.shape
    out = net.hidden * (inputs + 1)
    for step in range(len(u)):
        window = cells[step : step + lags]
        for i in range(inputs):
            u[step, i] = dot(window, net.taps[i]) + net.tap_offsets[i]
        y = w[out + net.hidden]
        for j in range(net.hidden):
            row = j * (inputs + 1)
            total = w[row + inputs]
            for i in range(inputs):
                total += w[row + i] * u[step, i]
            # tanh through exp, which is several times quicker and as exact as training needs.
            if net.sigmoid:
                z[step, j] = 1 / (1 + np.exp(-total))
            else:
                z[step, j] = 2 / (1 + np.exp(-2 * total)) - 1
            y += w[out + j] * z[step, j]
        if net.skip:
            y += dot(u[step], w[out + net.hidden + 1 :])
        cells[lags + step] = dot(window, net.path) + net.path_offset + net.gain * y


@compiled
def add_jacobian(net: Wiring, w: Floats, u: Floats, z: Floats, factor: float, to: Floats) -> None:
    """Add `factor` times the derivative of one step's output by the weights, its inputs held."""
    inputs = len(u)
    out = net.hidden * (inputs + 1)
    factor *= net.gain
    for j in range(net.hidden):
        delta = factor * w[out + j] * _slope(net, z[j])
        row = j * (inputs + 1)
        for i in range(inputs):
            to[row + i] += delta * u[i]
        to[row + inputs] += delta
        to[out + j] += factor * z[j]
    to[out + net.hidden] += factor
    if net.skip:
        for i in range(inputs):
            to[out + net.hidden + 1 + i] += factor * u[i]


@compiled
def filter_windows(
    net: Wiring,
    w: Floats,
    p: Floats,
    windows: Floats,
    targets: Floats,
    rows: Ints,
    mixing: Floats,
    r: Floats,
    q: float,
) -> bool:
    """One batch Kalman update per window, with FPTT derivatives (Chernodub, eqs. 9 and 10).

    The steps in `rows` are observed, with noise `r`. Each unrolled copy has its own static
    Jacobian; `mixing` (rows, steps) carries them through the fixed linear path, and through
    nothing else. Returns False if the filter broke down.
    """
    lags, steps = windows.shape[1], targets.shape[1]
    cells = np.empty(lags + steps)
    u, z = np.empty((steps, len(net.taps))), np.empty((steps, net.hidden))
    static, e = np.empty((steps, len(w))), np.empty(len(rows))
    for sample in range(len(windows)):
        for k in range(lags):
            cells[k] = windows[sample, k]
        unroll(net, w, cells, u, z)
        static.fill(0.0)
        for step in range(steps):
            add_jacobian(net, w, u[step], z[step], 1.0, static[step])
        h = np.dot(mixing, static)
        for i in range(len(rows)):
            target = targets[sample, rows[i]]
            e[i] = 0.0 if np.isnan(target) else target - cells[lags + rows[i]]
            if np.isnan(target):
                h[i].fill(0.0)
        if not update(w, p, h, e, r, q):
            return False
    return True


@compiled
def horizon_loss(
    net: Wiring, w: Floats, windows: Floats, targets: Floats, knee: float, gradient: Floats
) -> float:
    """The summed loss of the closed-loop forecasts (Galvan and Isasi, eq. 12, with the first step).

    Its gradient, through the feedback, is added to `gradient`. An error costs half its square well
    below `knee` and grows linearly above it; an infinite `knee` is the paper's squared error.
    """
    inputs, lags = net.taps.shape
    steps, out = targets.shape[1], net.hidden * (inputs + 1)
    cells, pull, du = np.empty(lags + steps), np.empty(lags + steps), np.empty(inputs)
    u, z = np.empty((steps, inputs)), np.empty((steps, net.hidden))
    loss = 0.0
    for sample in range(len(windows)):
        for k in range(lags):
            cells[k] = windows[sample, k]
        unroll(net, w, cells, u, z)
        pull.fill(0.0)
        for step in range(steps - 1, -1, -1):
            dy = pull[lags + step]
            if not np.isnan(targets[sample, step]):
                error = cells[lags + step] - targets[sample, step]
                root = np.sqrt(1 + (error / knee) ** 2)
                loss += error * error / (1 + root)
                dy += error / root
            add_jacobian(net, w, u[step], z[step], dy, gradient)
            for i in range(inputs):
                du[i] = w[out + net.hidden + 1 + i] if net.skip else 0.0
            for j in range(net.hidden):
                delta = w[out + j] * _slope(net, z[step, j])
                for i in range(inputs):
                    du[i] += delta * w[j * (inputs + 1) + i]
            # Only the part of this step's window that is itself a forecast passes anything back.
            first = max(lags - step, 0)
            fed = pull[step + first : step + lags]
            add_scaled(fed, dy, net.path[first:])
            for i in range(inputs):
                add_scaled(fed, dy * net.gain * du[i], net.taps[i, first:])
    return loss


@compiled
def descend(net: Wiring, w: Floats, windows: Floats, targets: Floats, rate: float) -> None:
    """Plain backpropagation: one gradient step on the squared error after each window."""
    gradient = np.empty(len(w))
    for sample in range(len(windows)):
        gradient.fill(0.0)
        one = slice(sample, sample + 1)
        horizon_loss(net, w, windows[one], targets[one], np.inf, gradient)
        add_scaled(w, -rate, gradient)
