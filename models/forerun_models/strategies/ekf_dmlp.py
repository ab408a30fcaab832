"""Chernodub, "Direct method for training feed-forward neural networks using batch extended Kalman
filter for multi-step-ahead predictions" (sections 2.1 and 2.3)."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from forerun_models.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.examples import Examples
from forerun_models.learning.filtered import CHERNODUB, KalmanPerceptron
from forerun_models.learning.network import Lesson


class EkfDmlp(KalmanPerceptron):
    """A perceptron trained by a batch extended Kalman filter on its forecasts over the horizon."""

    name = "ekf_dmlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {**CHERNODUB, "observed_steps": 128},
    }

    method: Literal["fptt", "one_step"] = Field(
        "fptt", description="Update on the whole horizon (`fptt`), or on the next value alone."
    )
    observed_steps: int = Field(
        14, ge=1, le=128, description="The most steps in one update, spread over the horizon."
    )

    def learn(self, fixed: Weights, data: Examples, lesson: Lesson) -> None:
        from forerun_models.learning.kalman import Filter
        from forerun_models.learning.mlp_kernels import filter_windows

        net, w = self.wiring(fixed), self.first_weights(fixed, lesson.rng)
        weights, steps = {**fixed, "network": w}, data.horizon if self.method == "fptt" else 1
        rows = np.unique(np.linspace(0, steps - 1, self.observed_steps).round().astype(np.int64))
        mixing, variances = _through_path(net.path, rows, steps), np.ones(len(rows))
        if self.linear_path:
            sample = thin(lesson.origins, 200)
            misses = self.predict(weights, data.windows(sample, self.context()), steps)
            misses -= data.targets(sample, steps)
            # The errors of one window move together, so all its rows count as one observation.
            variances = len(rows) * np.array([rms(misses[:, row]) ** 2 for row in rows])

        def absorb(state: Filter, windows: Floats, targets: Floats, r: Floats) -> bool:
            return filter_windows(net, state, windows, targets, rows, mixing, r)

        self.filter_epochs(weights, data, lesson, variances, steps, absorb)


def _through_path(path: Floats, rows: Ints, steps: int) -> Floats:
    """How a push at each step reaches each observed step by the linear path, (rows, steps)."""
    cells = np.zeros(len(path) + steps - 1)
    cells[len(path) - 1] = 1
    for step in range(steps - 1):
        cells[len(path) + step] = cells[step : step + len(path)] @ path
    delays = rows[:, None] - np.arange(steps)
    return np.where(delays >= 0, cells[len(path) - 1 + np.maximum(delays, 0)], 0.0)
