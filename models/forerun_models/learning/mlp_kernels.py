"""The perceptron of `mlp.py` and its derivatives, compiled for the papers' training loops.

`w` is the flat weights, in the order of `Perceptron.initialise`. `u` is the network's inputs and
`z` its hidden units' values.
"""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.learning.compiling import add_scaled, compiled_in_place, dot, inlined, tanh
from forerun_models.learning.mlp import FixedParts


@inlined
def _activation_slope(net: FixedParts, unit: float) -> float:
    return unit * (1 - unit) if net.sigmoid else 1 - unit * unit


@inlined
def forward(net: FixedParts, w: Floats, window: Floats, u: Floats, z: Floats) -> float:
    """The next value. Fills the taps of `u`, whose extra inputs are given, and the units `z`."""
    inputs = len(u)
    out = net.hidden * (inputs + 1)
    for i in range(len(net.taps)):
        u[i] = dot(window, net.taps[i]) + net.tap_offsets[i]
    y = w[out + net.hidden]
    for j in range(net.hidden):
        row = w[j * (inputs + 1) :]
        z[j] = dot(u, row) + row[inputs]
    # The activations have a loop of their own, so that the processor can overlap them.
    for j in range(net.hidden):
        z[j] = 1 / (1 + np.exp(-z[j])) if net.sigmoid else tanh(z[j])
        y += w[out + j] * z[j]
    if net.skip:
        y += dot(u, w[out + net.hidden + 1 :])
    return float(dot(window, net.path) + net.path_offset + net.gain * y)


@inlined
def add_jacobian(
    net: FixedParts, w: Floats, u: Floats, z: Floats, factor: float, to: Floats
) -> None:
    """Add `factor` times the derivative of one step's output by the weights, at fixed inputs."""
    inputs = len(u)
    out = net.hidden * (inputs + 1)
    scaled = factor * net.gain
    for j in range(net.hidden):
        delta = scaled * w[out + j] * _activation_slope(net, z[j])
        row = j * (inputs + 1)
        add_scaled(to[row : row + inputs], delta, u)
        to[row + inputs] += delta
        to[out + j] += scaled * z[j]
    to[out + net.hidden] += scaled
    if net.skip:
        add_scaled(to[out + net.hidden + 1 :], scaled, u)


@inlined
def input_slopes(net: FixedParts, w: Floats, z: Floats, du: Floats) -> None:
    """Set `du` to the derivative of one step's output by the network's inputs."""
    inputs = len(du)
    out = net.hidden * (inputs + 1)
    du.fill(0.0)
    if net.skip:
        add_scaled(du, net.gain, w[out + net.hidden + 1 :])
    for j in range(net.hidden):
        add_scaled(du, net.gain * w[out + j] * _activation_slope(net, z[j]), w[j * (inputs + 1) :])


@compiled_in_place
def unroll(net: FixedParts, w: Floats, window: Floats, cells: Floats, u: Floats, z: Floats) -> None:
    """Fill `cells` (lags + steps,) with the window and its closed-loop forecast.

    Each step's inputs go to `u` (steps, inputs) and its hidden units to `z` (steps, hidden).
    """
    lags = len(window)
    for k in range(lags):
        cells[k] = window[k]
    for step in range(len(u)):
        cells[lags + step] = forward(net, w, cells[step : step + lags], u[step], z[step])
