"""Model 2 (section 2, eqs. 7 and 8)."""

from typing import Any, ClassVar, Self

import numpy as np

from forerun_models.base.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Shapes
from forerun_models.learning.mlp import FixedParts, summary_taps
from forerun_models.learning.pooling import pool, pool_edges, unpool
from forerun_models.series.examples import Examples
from forerun_models.strategies.galvan.training import (
    GALVAN,
    HUBER_THRESHOLD,
    BackpropPerceptron,
    Objective,
)

# The taps and the gains are scaled on this many windows. It bounds time.
_SAMPLED_WINDOWS = 1_000


class DirectMlp(BackpropPerceptron):
    """One perceptron for each step ahead, with no feedback inside the horizon."""

    name = "direct_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": GALVAN}

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        """As for one perceptron, with a column of `path` and an entry of the rest for each step."""
        from forerun_models.learning import ridge

        steps = data.horizon
        if not self.linear_path:
            method, one = super().prepare(data, budget)
            blank = {"path": np.zeros((1, steps)), "path_offset": np.zeros(steps)}
            return method, {**one, **blank, "gain": np.ones(steps)}
        design = ridge.choose_design(data, budget, self.lags, self.fixed_level)
        path, offsets = ridge.fit_direct(data, design, steps)
        edges, origins = pool_edges(design.lags), thin(data.origins(design.lags), _SAMPLED_WINDOWS)
        windows = data.windows(origins, design.lags)
        errors = data.targets(origins) - pool(windows, edges) @ path - offsets
        return self.model_copy(update={"lags": design.lags}), {
            **summary_taps(unpool(path[:, -1:], edges)[:, 0], design.span, data.season, windows),
            "path": path,
            "path_offset": offsets,
            "gain": np.array([rms(column) for column in errors.T]),
        }

    def initialise(self, fixed: Weights, rng: np.random.Generator) -> Floats:
        one = super().initialise
        return np.concatenate([one(fixed, rng) for _ in fixed["gain"]])

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        count, blocks = self.weight_count(len(weights["taps"])), len(pool_edges(self.context()))
        own: Shapes = {"network": (count * horizon,), "path": (range(1, blocks), horizon)}
        return (
            super().shapes(weights, horizon) | own | {"path_offset": (horizon,), "gain": (horizon,)}
        )

    def block_of(self, weights: Weights) -> int:
        return len(weights["gain"])

    def _inputs_and_path(self, weights: Weights, windows: Floats) -> tuple[Floats, Floats]:
        """The networks' inputs (windows, inputs), and the path's forecast (windows, steps)."""
        edges = pool_edges(self.context())[: len(weights["path"]) + 1]
        base = pool(windows, edges) @ weights["path"] + weights["path_offset"]
        return windows @ weights["taps"].T + weights["tap_offsets"], base

    def _one_step_tasks(
        self, fixed: Weights, windows: Floats, targets: Floats
    ) -> tuple[FixedParts, Floats, Floats]:
        """Each step ahead as a one-step task for a plain perceptron, so that the kernels serve.

        Returns its fixed parts, its inputs, and each step's targets, (steps, windows, 1).
        """
        inputs, base = self._inputs_and_path(fixed, windows)
        size, zero = inputs.shape[1], np.zeros(1)
        plain = {"taps": np.eye(size), "tap_offsets": np.zeros(size), "path": np.zeros(size)}
        net = self.fixed_parts({**plain, "path_offset": zero, "gain": zero + 1})
        return net, inputs, ((targets - base) / fixed["gain"]).T[..., None].copy()

    def descend(self, fixed: Weights, w: Floats, windows: Floats, targets: Floats) -> None:
        from forerun_models.strategies.galvan.kernels import descend

        net, inputs, step_targets = self._one_step_tasks(fixed, windows, targets)
        for own, target in zip(w.reshape(len(step_targets), -1), step_targets, strict=True):
            descend(net, own, inputs, target, self.rates(fixed))

    def objectives(
        self, fixed: Weights, w: Floats, windows: Floats, targets: Floats, origins: Ints
    ) -> list[Objective]:
        from forerun_models.strategies.galvan.kernels import horizon_loss

        net, inputs, step_targets = self._one_step_tasks(fixed, windows, targets)
        sample_sizes = np.minimum(
            len(origins) / np.sqrt(np.arange(len(step_targets)) + 1), len(windows)
        )

        def objective(w: Floats) -> tuple[float, Floats]:
            total, gradients = 0.0, np.zeros_like(w).reshape(len(step_targets), -1)
            for step, own in enumerate(w.reshape(len(step_targets), -1)):
                loss = horizon_loss(
                    net, own, inputs, step_targets[step], HUBER_THRESHOLD, gradients[step]
                )
                loss, gradients[step] = self.regularised(
                    loss, gradients[step], own, sample_sizes[step]
                )
                total += loss
            return total, gradients.ravel()

        return [objective]

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        steps, size = len(weights["gain"]), len(weights["taps"])
        networks = [self.unpack(own, size) for own in weights["network"].reshape(steps, -1)]
        rows, biases, outputs = (np.stack(part) for part in zip(*networks, strict=True))

        def next_block(cells: Floats) -> Floats:
            inputs, base = self._inputs_and_path(weights, cells)
            sums = (inputs @ rows.reshape(-1, size).T).reshape(len(cells), steps, -1) + biases
            output: Floats = sums[..., -1] + (self.activate(sums[..., :-1]) * outputs).sum(axis=2)
            return base + weights["gain"] * output

        return feed_back(next_block, windows, horizon, correct)
