"""A one-hidden-layer perceptron on a tapped delay line, whose output is fed back as its input.

With `x` the window and `u = taps @ x + tap_offsets` the network's inputs, the next value is

    path @ x + path_offset + gain * (output @ f(hidden @ [u, 1]) + bias + skip @ u)

The papers' networks have `taps = I`, no path, no skip and a gain of 1.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from forerun_models.arrays import Floats, Weights, rms, thin
from forerun_models.effort import Effort
from forerun_models.examples import Examples
from forerun_models.learning.blocks import feed_back
from forerun_models.learning.network import Network
from forerun_models.learning.pooling import pool_edges, unpool

MAX_PLAIN_TAPS = 32


class Wiring(NamedTuple):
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
    """The fields, wiring and forecasts of every strategy built on this network."""

    hidden: int = Field(8, ge=1, le=256, description="Hidden units.")
    activation: Literal["tanh", "sigmoid"] = Field("tanh", description="Of the hidden units.")
    skip: bool = Field(True, description="Link the inputs straight to the output as well.")

    def most_weights(self) -> int:
        """An upper bound on the trained weights, before the data is seen."""
        plain = self.lags is not None and not self.linear_path
        return self._weight_count(self.lags if self.lags and plain else MAX_PLAIN_TAPS)

    def _weight_count(self, inputs: int) -> int:
        return self.hidden * (inputs + 2) + 1 + (inputs if self.skip else 0)

    def prepare(self, data: Examples, effort: Effort) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge

        if not self.linear_path:
            lags = self.lags or min(ridge.choose_design(data, effort).lags, MAX_PLAIN_TAPS)
            return self.model_copy(update={"lags": lags}), {
                "taps": np.eye(lags),
                "tap_offsets": np.zeros(lags),
                "path": np.zeros(lags),
                "path_offset": np.zeros(1),
                "gain": np.ones(1),
            }
        design = ridge.choose_design(data, effort, self.lags)
        path, offset = ridge.fit_iterated(data, design)
        origins = thin(data.origins(design.lags), 2_000)
        windows = data.windows(origins, design.lags)
        misses = data.targets(origins, 1)[:, 0] - windows @ path - offset
        taps = _summary_taps(path, design.span)
        inputs = windows @ taps.T
        spread = np.maximum(inputs.std(axis=0), 1e-3 * np.abs(inputs).max() + 1e-9)
        return self.model_copy(update={"lags": design.lags}), {
            "taps": taps / spread[:, None],
            "tap_offsets": -inputs.mean(axis=0) / spread,
            "path": path,
            "path_offset": np.array([offset]),
            "gain": np.array([rms(misses)]),
        }

    def wiring(self, fixed: Weights) -> Wiring:
        return Wiring(
            np.ascontiguousarray(fixed["taps"]),
            fixed["tap_offsets"],
            fixed["path"],
            float(fixed["path_offset"][0]),
            float(fixed["gain"][0]),
            self.hidden,
            self.activation == "sigmoid",
            self.skip,
        )

    def first_weights(self, fixed: Weights, rng: np.random.Generator) -> Floats:
        """Flat: hidden rows each ending on a bias, output weights, output bias, skip weights."""
        inputs = len(fixed["taps"])
        weights = rng.uniform(-0.5, 0.5, self._weight_count(inputs))
        if self.linear_path:
            # A silent output, so that training starts from the path's forecast.
            weights *= 3 / np.sqrt(inputs)
            weights[self.hidden * (inputs + 1) :] = 0
        return weights

    def predict(self, weights: Weights, windows: Floats, horizon: int) -> Floats:
        taps, gain = weights["taps"], weights["gain"]
        inputs = len(taps)
        hidden, output, bias, skip = np.split(
            weights["network"], np.cumsum([self.hidden * (inputs + 1), self.hidden, 1])
        )
        hidden = hidden.reshape(self.hidden, inputs + 1)
        # One product a step: the hidden units' sums, and all that is linear in the last row.
        on_inputs = np.vstack([hidden[:, :-1], gain * skip if self.skip else np.zeros(inputs)])
        matrix = on_inputs @ taps
        matrix[-1] += weights["path"]
        offsets = on_inputs @ weights["tap_offsets"]
        offsets += np.append(hidden[:, -1], weights["path_offset"] + gain * bias)

        def next_step(cells: Floats) -> Floats:
            sums: Floats = cells @ matrix.T + offsets
            return sums[:, -1:] + self._activate(sums[:, :-1]) @ (gain * output[:, None])

        return feed_back(next_step, windows, horizon)

    def _activate(self, sums: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh(sums / 2) if self.activation == "sigmoid" else np.tanh(sums)


def _summary_taps(path: Floats, span: int) -> Floats:
    """A few views of a long window, (inputs, lags): block means and the path's own forecast.

    Each is taken from the window's level, so the network serves at any level.
    """
    edges = pool_edges(len(path), per_octave=2)
    blocks = unpool(np.eye(len(edges) - 1), edges).T
    taps = np.vstack([blocks[1:] if span == 1 else blocks, path])
    if span:
        taps[:, -span:] -= 1 / span
    return taps
