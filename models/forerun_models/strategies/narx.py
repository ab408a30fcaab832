"""The NARX network that Chernodub compares FPTT with (section 2.2)."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from forerun_models.arrays import Floats, Weights
from forerun_models.examples import Examples
from forerun_models.learning.blocks import Steer, feed_back
from forerun_models.learning.filtered import CHERNODUB, KalmanPerceptron
from forerun_models.learning.network import Lesson


class Narx(KalmanPerceptron):
    """A perceptron that also reads its own past outputs, trained by EKF with truncated BPTT."""

    name = "narx"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": CHERNODUB}

    feedback: int = Field(
        5,
        ge=1,
        le=64,
        description="Past outputs read. Beside a linear path they are read as errors.",
    )
    depth: int = Field(10, ge=1, le=256, description="Steps that derivatives are carried back.")

    def further_inputs(self) -> int:
        return self.feedback

    def context(self) -> int:
        return max(self.lags or 1, self.feedback) + self.depth

    def learn(self, fixed: Weights, data: Examples, lesson: Lesson) -> None:
        from forerun_models.learning.kalman import Filter
        from forerun_models.learning.mlp_kernels import filter_narx

        net, w = self.wiring(fixed), self.first_weights(fixed, lesson.rng)

        def absorb(state: Filter, windows: Floats, targets: Floats, r: Floats) -> bool:
            return filter_narx(net, state, windows, targets, self.feedback, self.linear_path, r)

        self.filter_epochs({**fixed, "network": w}, data, lesson, fixed["gain"] ** 2, 1, absorb)

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, steer: Steer | None = None
    ) -> Floats:
        step, lags = self.stepper(weights), len(weights["path"])
        outputs = windows[:, : -self.depth][:, -self.feedback :]

        def next_step(cells: Floats) -> Floats:
            nonlocal outputs
            fed = outputs
            if self.linear_path:
                fed = (outputs - cells[:, -self.feedback :]) / weights["gain"]
            output = step(cells[:, -lags:], fed)
            outputs = np.concatenate([outputs[:, 1:], output], axis=1)
            return output

        for end in range(-self.depth, 0):
            next_step(windows[:, :end])
        return feed_back(next_step, windows, horizon, steer)
