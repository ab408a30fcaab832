"""The perceptron trained for one step (section 2.1), or by FPTT and the batch EKF (section 2.3)."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.base.sizes import MAX_TRAINED_HORIZON
from forerun_models.learning.mlp import FixedParts
from forerun_models.series.examples import Examples
from forerun_models.strategies.chernodub.training import CHERNODUB, BatchUpdate, KalmanPerceptron

# The residuals' variances are measured on this many windows. It bounds time.
_SAMPLED_WINDOWS = 200


class EkfDmlp(KalmanPerceptron):
    """A perceptron trained by a batch extended Kalman filter on its forecasts over the horizon."""

    name = "ekf_dmlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        # The paper observes every step, and its longest horizon is 100 (section 3.2).
        "paper": {**CHERNODUB, "observed_steps": 128},
    }

    method: Literal["fptt", "one_step"] = Field(
        "fptt", description="Update on the whole horizon (`fptt`), or on the next value alone."
    )
    # The default is the horizon of section 3.1.
    observed_steps: int = Field(
        14, ge=1, le=128, description="The most steps in one update, spread over the loop."
    )
    loop_steps: int | None = Field(
        None,
        ge=1,
        le=MAX_TRAINED_HORIZON,
        description="Steps of the closed loop that are trained on. Empty: the horizon. A chaotic "
        "signal needs fewer. Epochs and restarts are still judged on the whole horizon.",
    )

    def target_steps(self, horizon: int) -> int:
        return min(horizon, self.loop_steps or horizon) if self.method == "fptt" else 1

    def residual_count(self, horizon: int) -> int:
        return len(self._observed(horizon))

    def _observed(self, horizon: int) -> Ints:
        """The steps ahead, counted from 0, that are the rows of H."""
        spread = np.linspace(0, self.target_steps(horizon) - 1, self.observed_steps)
        rows: Ints = np.unique(spread.round().astype(np.int64))
        return rows

    def variances(self, weights: Weights, data: Examples, origins: Ints) -> Floats:
        rows, steps = self._observed(data.horizon), self.target_steps(data.horizon)
        if not self.linear_path:
            return np.ones(len(rows))
        sample = thin(origins, _SAMPLED_WINDOWS)
        errors = self.predict(weights, data.windows(sample, self.context()), steps)
        errors -= data.targets(sample, steps)
        # Each variance is multiplied by the number of rows, so that together they count as one
        # observation. The errors of one window are strongly correlated.
        return np.array([len(rows) * rms(errors[:, row]) ** 2 for row in rows])

    def batch_update(self, net: FixedParts, horizon: int) -> BatchUpdate:
        from forerun_models.strategies.chernodub.kernels import filter_windows

        rows = self._observed(horizon)
        response = path_response(net.path, rows, self.target_steps(horizon))
        return lambda state, windows, targets, r: filter_windows(
            net, state, windows, targets, rows, response, r
        )


def path_response(path: Floats, rows: Ints, steps: int) -> Floats:
    """The linear path's impulse response: the derivative of each observed step by the network's
    output at each step, (rows, steps). Without a path it only picks the rows."""
    cells = np.zeros(len(path) + steps - 1)
    cells[len(path) - 1] = 1
    for step in range(steps - 1):
        cells[len(path) + step] = cells[step : step + len(path)] @ path
    delays = rows[:, None] - np.arange(steps)
    return np.where(delays >= 0, cells[len(path) - 1 + np.maximum(delays, 0)], 0.0)
