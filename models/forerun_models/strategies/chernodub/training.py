"""The training loop and the `paper` settings that the paper's three networks share."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.learning.contract import FilterState
from forerun_models.learning.kalman_trained import OPERATIONS_PER_BATCH, KalmanTrained
from forerun_models.learning.mlp import FixedParts, Perceptron
from forerun_models.learning.network import Restart
from forerun_models.transforms.examples import Examples

if TYPE_CHECKING:
    from forerun_models.learning.kalman import Filter

# (filter, windows, targets, r): updates the weights in place, and says whether the filter held.
BatchUpdate = Callable[["Filter", Floats, Floats, Floats], bool]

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


class KalmanPerceptron(Perceptron, KalmanTrained):
    """A perceptron whose filter takes one window at a time."""

    state_key = "network"

    epoch_windows: int | None = Field(
        1_000, ge=1, description="Windows drawn for an epoch. Empty: all, in time order."
    )

    @abstractmethod
    def batch_update(self, net: FixedParts, horizon: int) -> BatchUpdate: ...

    @abstractmethod
    def variances(self, weights: Weights, data: Examples, origins: Ints) -> Floats:
        """Of each residual before training. R is a multiple of these."""

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        from forerun_models.learning import kalman

        weights = {**fixed, "network": self.initialise(fixed, restart.rng)}
        update, steps = (
            self.batch_update(self.fixed_parts(fixed), data.horizon),
            self.target_steps(data.horizon),
        )
        variances = self.variances(weights, data, restart.origins)
        state = kalman.start(weights["network"], self.process_noise, len(variances))
        cost = len(variances) * state.p.size + steps * weights["taps"].size
        size = int(np.clip(OPERATIONS_PER_BATCH // cost, 4, 512))
        r = self.noise_at(0) * variances
        for epoch in count():
            if not restart.end_epoch(weights, FilterState(kalman.covariance(state), r)):
                return
            r = self.noise_at(epoch) * variances
            for batch in restart.batches(size, self.epoch_windows):
                windows, targets = data.windows(batch, self.context()), data.targets(batch, steps)
                if not update(state, windows, targets, r) or restart.budget.expired():
                    break
            kalman.settle(state)

    def continue_training(
        self, weights: Weights, state: FilterState, data: Examples, origins: Ints
    ) -> tuple[Weights, FilterState]:
        from forerun_models.learning import kalman

        w, r = weights["network"].copy(), state.noise.copy()
        going = kalman.start(w, self.process_noise, len(r), state.covariance)
        # The kernels are compiled for arrays that can be written to.
        net = self.fixed_parts({name: array.copy() for name, array in weights.items()})
        update, steps = self.batch_update(net, data.horizon), self.target_steps(data.horizon)
        for batch in np.array_split(origins, -(-len(origins) // 512)):
            update(going, data.windows(batch, self.context()), data.targets(batch, steps), r)
            kalman.settle(going)
        return {**weights, "network": w}, FilterState(kalman.covariance(going), r)
