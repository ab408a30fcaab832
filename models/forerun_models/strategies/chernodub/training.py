"""The training loop and the `paper` settings that the paper's three networks share."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.learning.contract import FilterState
from forerun_models.learning.kalman.trained import OPERATIONS_PER_BATCH, KalmanTrained
from forerun_models.learning.mlp import FixedParts, Perceptron
from forerun_models.learning.network import Restart
from forerun_models.series.examples import Examples

if TYPE_CHECKING:
    from forerun_models.learning.kalman.ekf import Filter

# Takes the filter, windows, their targets and the diagonal of R. Updates the weights in place, once
# for each window, and returns False if an update failed.
BatchUpdate = Callable[["Filter", Floats, Floats, Floats], bool]

CHERNODUB: dict[str, Any] = {
    # From section 3.1, which has 3 to 8 hidden units.
    "lags": 5,
    "hidden": 6,
    "linear_path": False,
    "skip": False,
    "measurement_noise": 1e-3,
    "noise_decay": 1.0,
    "epoch_windows": None,
    "epochs": 50,
    "patience": None,
    # Guesses. The paper gives no scaling, and says only that the initial weights are small.
    "scaling": "symmetric",
    "initial_weights": 0.2,
    # The paper trains each network once. A few then diverge on Mackey-Glass (docs/papers.md).
    "restarts": 3,
}

# A batch has at most this many windows. It bounds memory.
_LARGEST_BATCH = 512


class KalmanPerceptron(Perceptron, KalmanTrained):
    """A perceptron whose filter takes one window at a time."""

    state_key = "network"

    epoch_windows: int | None = Field(
        1_000, ge=1, description="Windows drawn for an epoch. Empty: all, in time order."
    )

    @abstractmethod
    def batch_update(self, net: FixedParts, horizon: int) -> BatchUpdate:
        """The kernel that computes this network's derivatives and updates its weights."""

    @abstractmethod
    def variances(self, weights: Weights, data: Examples, origins: Ints) -> Floats:
        """The variance of each residual before training. The diagonal of R is a multiple of it."""

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        from forerun_models.learning.kalman import ekf

        weights = {**fixed, "network": self.initialise(fixed, restart.rng)}
        update = self.batch_update(self.fixed_parts(fixed), data.horizon)
        steps = self.target_steps(data.horizon)
        variances = self.variances(weights, data, restart.origins)
        state = ekf.start(weights["network"], self.process_noise, len(variances))
        cost = len(variances) * state.p.size + steps * weights["taps"].size
        size = int(np.clip(OPERATIONS_PER_BATCH // cost, 4, _LARGEST_BATCH))
        r = self.noise_at(0) * variances
        for epoch in count():
            if not restart.end_epoch(weights, FilterState(ekf.covariance(state), r)):
                return
            r = self.noise_at(epoch) * variances
            for batch in restart.batches(size, self.epoch_windows):
                windows, targets = data.windows(batch, self.context()), data.targets(batch, steps)
                if not update(state, windows, targets, r) or restart.budget.expired():
                    break
            ekf.settle(state)

    def continue_training(
        self, weights: Weights, state: FilterState, data: Examples, origins: Ints
    ) -> tuple[Weights, FilterState]:
        from forerun_models.learning.kalman import ekf

        w, r = weights["network"].copy(), state.noise.copy()
        resumed = ekf.start(w, self.process_noise, len(r), state.covariance)
        # The arrays are copied because a loaded model's may be read-only, and Numba would compile
        # the kernels again for those.
        net = self.fixed_parts({name: array.copy() for name, array in weights.items()})
        update, steps = self.batch_update(net, data.horizon), self.target_steps(data.horizon)
        for batch in np.array_split(origins, -(-len(origins) // _LARGEST_BATCH)):
            update(resumed, data.windows(batch, self.context()), data.targets(batch, steps), r)
            ekf.settle(resumed)
        return {**weights, "network": w}, FilterState(ekf.covariance(resumed), r)
