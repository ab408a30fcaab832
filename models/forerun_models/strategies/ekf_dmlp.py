"""Chernodub, "Direct method for training feed-forward neural networks using batch extended Kalman
filter for multi-step-ahead predictions" (section 2.3)."""

from itertools import count
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from forerun_models.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.examples import Examples
from forerun_models.learning.filtered import KalmanTrained
from forerun_models.learning.mlp import Perceptron
from forerun_models.learning.network import Lesson


class EkfDmlp(Perceptron, KalmanTrained):
    """A perceptron trained by a batch extended Kalman filter on its forecasts over the horizon."""

    name = "ekf_dmlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            "lags": 5,
            "hidden": 6,
            "linear_path": False,
            "skip": False,
            "scaling": "symmetric",
            "measurement_noise": 1e-3,
            "noise_decay": 1.0,
            "observed_steps": 128,
            "epoch_windows": None,
            "epochs": 50,
            "patience": None,
        },
    }

    observed_steps: int = Field(
        14, ge=1, le=128, description="The most steps in one update, spread over the horizon."
    )
    epoch_windows: int | None = Field(
        1_000, ge=1, description="Windows drawn for an epoch. Empty: all, in time order."
    )

    def learn(self, fixed: Weights, data: Examples, lesson: Lesson) -> None:
        from forerun_models.learning.kalman import restore
        from forerun_models.learning.mlp_kernels import filter_windows

        net, w = self.wiring(fixed), self.first_weights(fixed, lesson.rng)
        weights, p, steps = {**fixed, "network": w}, np.eye(len(w)), data.horizon
        rows = np.unique(np.linspace(0, steps - 1, self.observed_steps).round().astype(np.int64))
        mixing = _through_path(net.path, rows, steps)
        variances = np.ones(len(rows))
        if self.linear_path:
            sample = thin(lesson.origins, 200)
            misses = self.predict(weights, data.windows(sample, self.context()), steps)
            misses -= data.targets(sample, steps)
            # The errors of one window move together, so all its rows count as one observation.
            variances = len(rows) * np.array([rms(misses[:, row]) ** 2 for row in rows])
        chunk = max(8, 200_000_000 // (len(rows) * len(w) ** 2 + steps * net.taps.size))
        for epoch in count():
            if not lesson.offer(weights):
                return
            r = self.noise_at(epoch) * variances
            for batch in lesson.batches(min(chunk, 512), self.epoch_windows):
                windows, targets = data.windows(batch, self.context()), data.targets(batch, steps)
                sound = filter_windows(
                    net, w, p, windows, targets, rows, mixing, r, self.process_noise
                )
                if not sound or lesson.effort.expired():
                    break
            restore(p)


def _through_path(path: Floats, rows: Ints, steps: int) -> Floats:
    """How a push at each step reaches each observed step by the linear path, (rows, steps)."""
    cells = np.zeros(len(path) + steps - 1)
    cells[len(path) - 1] = 1
    for step in range(steps - 1):
        cells[len(path) + step] = cells[step : step + len(path)] @ path
    delays = rows[:, None] - np.arange(steps)
    return np.where(delays >= 0, cells[len(path) - 1 + np.maximum(delays, 0)], 0.0)
