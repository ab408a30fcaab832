"""What every Kalman-trained strategy has: its parameters, and its epochs over windows."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from forerun_models.arrays import Floats, Weights
from forerun_models.examples import Examples
from forerun_models.learning.mlp import Perceptron
from forerun_models.learning.network import Lesson, Network
from forerun_models.limits import MAX_KALMAN_WEIGHTS

if TYPE_CHECKING:
    from forerun_models.learning.kalman import Filter

CHERNODUB: dict[str, Any] = {
    "lags": 5,
    "hidden": 6,
    "linear_path": False,
    "skip": False,
    "scaling": "symmetric",
    "initial_weights": 0.2,
    # The paper trains each network once, and does not say what it did with those that diverge.
    "restarts": 3,
    "measurement_noise": 1e-3,
    "noise_decay": 1.0,
    "epoch_windows": None,
    "epochs": 50,
    "patience": None,
}


class KalmanTrained(Network):
    """A network whose weights are the state of an extended Kalman filter that starts at P = I."""

    measurement_noise: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="R in the first epoch, as a multiple of the linear path's squared error if "
        "there is a path. Larger learns more slowly. Empty: a large and a small one are tried.",
    )
    noise_decay: float = Field(
        0.6, gt=0, le=1, description="R shrinks by this factor each epoch, to a millionth at least."
    )
    process_noise: float = Field(1e-8, ge=0, le=1, description="Q, added to P at each update.")

    @abstractmethod
    def most_weights(self) -> int:
        """An upper bound on the size of the filter's state."""

    @model_validator(mode="after")
    def _fits_a_filter(self) -> Self:
        if self.most_weights() > MAX_KALMAN_WEIGHTS:
            raise ValueError(
                f"the network would have up to {self.most_weights()} weights, and the Kalman "
                f"filter takes at most {MAX_KALMAN_WEIGHTS}; use fewer units or inputs"
            )
        return self

    def variants(self) -> list[dict[str, Any]]:
        if self.measurement_noise is not None:
            return [{}]
        return [{"measurement_noise": 1_000.0}, {"measurement_noise": 1.0}]

    def noise_at(self, epoch: int) -> float:
        return (self.measurement_noise or 1.0) * max(self.noise_decay**epoch, 1e-6)


class KalmanPerceptron(Perceptron, KalmanTrained):
    """A perceptron whose filter takes one window at a time."""

    epoch_windows: int | None = Field(
        1_000, ge=1, description="Windows drawn for an epoch. Empty: all, in time order."
    )

    def filter_epochs(
        self,
        weights: Weights,
        data: Examples,
        lesson: Lesson,
        variances: Floats,
        steps: int,
        absorb: Callable[["Filter", Floats, Floats, Floats], bool],
    ) -> None:
        """`absorb(filter, windows, targets, r)` updates `weights["network"]` in place."""
        from forerun_models.learning import kalman

        state = kalman.start(weights["network"], self.process_noise, len(variances))
        # A batch takes some tens of milliseconds, so that a cancel is soon seen.
        cost = len(variances) * state.p.size + steps * weights["taps"].size
        size = int(np.clip(200_000_000 // cost, 4, 512))
        for epoch in count():
            if not lesson.offer(weights):
                return
            r = self.noise_at(epoch) * variances
            for batch in lesson.batches(size, self.epoch_windows):
                windows, targets = data.windows(batch, self.context()), data.targets(batch, steps)
                if not absorb(state, windows, targets, r) or lesson.effort.expired():
                    break
            kalman.settle(state)
