"""A one-hidden-layer perceptron on a tapped delay line, whose output is fed back as its input.

With `x` the window and `u = taps @ x + tap_offsets` the network's inputs, the next value is

    path @ x + path_offset + gain * (output @ f(hidden @ [u, 1]) + bias + skip @ u)

The papers' networks have `taps = I`, no path, no skip and a gain of 1.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, rms, thin
from forerun_models.base.budget import Budget
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Shapes
from forerun_models.learning.network import Network
from forerun_models.learning.pooling import pool_edges, unpool
from forerun_models.series.examples import Examples

# Without a linear path, at most this many lags are chosen from the data. Each is an input, so this
# bounds the number of weights.
_MOST_PLAIN_TAPS = 32
# The taps and the gain are scaled on this many windows. It bounds time.
_SAMPLED_WINDOWS = 2_000


class FixedParts(NamedTuple):
    """Everything about the network that training leaves alone, as the kernels take it."""

    taps: Floats
    tap_offsets: Floats
    path: Floats
    path_offset: float
    gain: float
    hidden: int
    sigmoid: bool
    skip: bool


class Perceptron(Network):
    """The fields, weights and forecasts of every strategy built on this network."""

    hidden: int = Field(8, ge=1, le=256, description="Hidden units.")
    activation: Literal["tanh", "sigmoid"] = Field("tanh", description="Of the hidden units.")
    skip: bool = Field(True, description="Link the inputs straight to the output as well.")
    initial_weights: float | None = Field(
        None, gt=0, le=100, description="Their bound. Empty: 1.5 over the root of the inputs."
    )

    def extra_inputs(self) -> int:
        """Inputs after the taps, which do not come from the window."""
        return 0

    def most_weights(self) -> int:
        """An upper bound on the trained weights, before the data is seen."""
        plain = self.lags if self.lags and not self.linear_path else _MOST_PLAIN_TAPS
        return self.weight_count(plain + self.extra_inputs())

    def weight_count(self, inputs: int) -> int:
        return self.hidden * (inputs + 2) + 1 + (inputs if self.skip else 0)

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge

        if not self.linear_path:
            lags = self.lags or min(ridge.choose_design(data, budget).lags, _MOST_PLAIN_TAPS)
            return self.model_copy(update={"lags": lags}), {
                "taps": np.eye(lags),
                "tap_offsets": np.zeros(lags),
                "path": np.zeros(lags),
                "path_offset": np.zeros(1),
                "gain": np.ones(1),
            }
        design = ridge.choose_design(data, budget, self.lags, self.fixed_level)
        path, offset = ridge.fit_iterated(data, design)
        origins = thin(data.origins(design.lags), _SAMPLED_WINDOWS)
        windows = data.windows(origins, design.lags)
        errors = data.targets(origins, 1)[:, 0] - windows @ path - offset
        return self.model_copy(update={"lags": design.lags}), {
            **summary_taps(path, design.span, data.season, windows),
            "path": path,
            "path_offset": np.array([offset]),
            "gain": np.array([rms(errors)]),
        }

    def fixed_parts(self, fixed: Weights) -> FixedParts:
        return FixedParts(
            np.ascontiguousarray(fixed["taps"]),
            fixed["tap_offsets"],
            fixed["path"],
            float(fixed["path_offset"][0]),
            float(fixed["gain"][0]),
            self.hidden,
            self.activation == "sigmoid",
            self.skip,
        )

    def initialise(self, fixed: Weights, rng: np.random.Generator) -> Floats:
        """Random weights as one flat array.

        Its order is each hidden unit's weights and bias, the output's weights and bias, and then
        the skip weights.
        """
        inputs = len(fixed["taps"]) + self.extra_inputs()
        bound = self.initial_weights or 1.5 / np.sqrt(inputs)
        weights = rng.uniform(-bound, bound, self.weight_count(inputs))
        if self.linear_path:
            # The output weights start at zero, so that training starts from the path's forecast.
            weights[self.hidden * (inputs + 1) :] = 0
        return weights

    def unpack(self, flat: Floats, inputs: int) -> tuple[Floats, Floats, Floats]:
        """The weights on the inputs, the biases, and the output's weights on the hidden units.

        The first two have a row for each hidden unit, and a last row for the output.
        """
        if flat.shape != (self.weight_count(inputs),):
            raise ValueError(f"{self.weight_count(inputs)} weights are needed, not {flat.shape}")
        out = self.hidden * (inputs + 1)
        bias = flat[out + self.hidden :][:1]
        direct = np.append(flat[-inputs:] if self.skip else np.zeros(inputs, flat.dtype), bias)
        rows = np.vstack([flat[:out].reshape(self.hidden, -1), direct])
        return rows[:, :-1], rows[:, -1], flat[out : out + self.hidden]

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        lags, taps = self.lags or 1, min(len(weights["taps"]), MAX_LAGS)
        count = self.weight_count(taps + self.extra_inputs())
        shapes: Shapes = {"taps": (taps, lags), "tap_offsets": (taps,), "network": (count,)}
        return shapes | {"path": (lags,), "path_offset": (1,), "gain": (1,)}

    def stepper(self, weights: Weights) -> Callable[[Floats, Floats | None], Floats]:
        """A function from windows and any extra inputs to the next values, (windows, 1)."""
        taps, gain = weights["taps"], weights["gain"]
        rows, biases, output = self.unpack(weights["network"], len(taps) + self.extra_inputs())
        # The taps, the skip links and the path are all linear in the window. They are folded into
        # one matrix, whose last row is the output's linear part, so that a step costs one product.
        rows[-1] *= gain
        on_taps, on_extra = rows[:, : len(taps)], rows[:, len(taps) :].T
        matrix = on_taps @ taps
        matrix[-1] += weights["path"]
        biases[-1:] = gain * biases[-1] + weights["path_offset"]
        offsets, output = on_taps @ weights["tap_offsets"] + biases, gain * output[:, None]

        def step(windows: Floats, extra: Floats | None) -> Floats:
            sums: Floats = windows @ matrix.T + offsets
            if extra is not None:
                sums += extra @ on_extra
            return sums[:, -1:] + self.activate(sums[:, :-1]) @ output

        return step

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        step = self.stepper(weights)
        return feed_back(lambda cells: step(cells, None), windows, horizon, correct)

    def activate(self, sums: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh(sums / 2) if self.activation == "sigmoid" else np.tanh(sums)


def summary_taps(path: Floats, span: int, season: int, windows: Floats) -> Weights:
    """Standardised inputs that summarise a long window: block means, the path's forecast, and the
    phase of the cycle.

    The window's level, the mean of its last `span` cells, is subtracted from each, so that the
    network works at any level.
    """
    edges = pool_edges(len(path), per_octave=2)
    blocks = unpool(np.eye(len(edges) - 1), edges).T
    taps = np.vstack([blocks[1:] if span == 1 else blocks, path])
    if span:
        taps[:, -span:] -= 1 / span
    if 1 < season <= len(path):
        taps = np.vstack([taps, _phase_taps(len(path), season)])
    inputs = windows @ taps.T
    spread = np.maximum(inputs.std(axis=0), 1e-3 * np.abs(inputs).max() + 1e-9)
    return {"taps": taps / spread[:, None], "tap_offsets": -inputs.mean(axis=0) / spread}


def _phase_taps(lags: int, season: int) -> Floats:
    """How far the window's whole cycles are above their mean at the next step's phase, and a
    quarter of a cycle later. Like a sine and a cosine, the two tell the phase."""
    cells = np.arange(-(lags // season) * season, 0)
    # A phase takes in its neighbours, so that one noisy reading does not decide it.
    offsets = (cells - np.array([[0], [season // 4 or 1]]) + season // 2) % season - season // 2
    near = np.abs(offsets) <= season // 24
    taps = near / near.sum(axis=1, keepdims=True) - 1 / len(cells)
    return np.pad(taps, ((0, 0), (lags - len(cells), 0)))
