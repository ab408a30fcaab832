"""The NARX network that the paper compares FPTT with (section 2.2)."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.mlp import FixedParts
from forerun_models.series.examples import Examples
from forerun_models.strategies.chernodub.training import CHERNODUB, BatchUpdate, KalmanPerceptron


class Narx(KalmanPerceptron):
    """A perceptron that also reads its own past outputs, trained by EKF with truncated BPTT."""

    name = "narx"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": CHERNODUB}

    # The default is the paper's L (section 3.1).
    feedback: int = Field(
        5,
        ge=1,
        le=64,
        description="Past outputs read. Beside a linear path they are read as errors.",
    )
    # This is h in section 2.2. The paper gives no value, so the default is a guess.
    depth: int = Field(10, ge=1, le=256, description="Steps that derivatives are carried back.")

    def extra_inputs(self) -> int:
        return self.feedback

    def context(self) -> int:
        return max(self.lags or 1, self.feedback) + self.depth

    def variances(self, weights: Weights, data: Examples, origins: Ints) -> Floats:
        return weights["gain"] ** 2

    def batch_update(self, net: FixedParts, horizon: int) -> BatchUpdate:
        from forerun_models.strategies.chernodub.kernels import filter_narx

        return lambda state, windows, targets, r: filter_narx(
            net, state, windows, targets, self.feedback, self.linear_path, r
        )

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        step, lags = self.stepper(weights), len(weights["path"])
        # As in training, the oldest readings stand in for outputs, and `depth` steps over the rest
        # of the window replace them with the network's own.
        outputs = windows[:, : -self.depth][:, -self.feedback :]

        def next_step(cells: Floats) -> Floats:
            nonlocal outputs
            output = step(cells[:, -lags:], self._feedback_inputs(weights, outputs, cells))
            outputs = np.concatenate([outputs[:, 1:], output], axis=1)
            return output

        for end in range(-self.depth, 0):
            next_step(windows[:, :end])
        return feed_back(next_step, windows, horizon, correct)

    def _feedback_inputs(self, weights: Weights, outputs: Floats, cells: Floats) -> Floats:
        """The paper's past outputs or, beside a linear path, their errors in units of the gain."""
        if not self.linear_path:
            return outputs
        return (outputs - cells[:, -self.feedback :]) / weights["gain"]
