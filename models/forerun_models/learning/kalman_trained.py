"""What every Kalman-trained strategy has: its parameters, and its epochs over windows."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.base.sizes import MAX_KALMAN_WEIGHTS
from forerun_models.learning.contract import FilterState
from forerun_models.learning.mlp import FixedParts, Perceptron
from forerun_models.learning.network import Network, Restart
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


class KalmanTrained(Network):
    """A network whose weights are the state of an extended Kalman filter that starts at P = I."""

    # The tensor whose covariance a fitted model keeps.
    state_key: ClassVar[str]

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

    def target_steps(self, horizon: int) -> int:
        """How far past its origin an update reads."""
        return 1

    def residual_count(self, horizon: int) -> int:
        """Those of one update."""
        return 1

    @abstractmethod
    def continue_training(
        self, weights: Weights, state: FilterState, data: Examples, origins: Ints
    ) -> tuple[Weights, FilterState]:
        """New weights and a new state, after one more pass over `origins` in time order."""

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
        # A batch takes some tens of milliseconds, so that a cancel is soon seen.
        cost = len(variances) * state.p.size + steps * weights["taps"].size
        size = int(np.clip(200_000_000 // cost, 4, 512))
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
