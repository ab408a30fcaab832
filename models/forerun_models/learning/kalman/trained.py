"""The parameters and the contract of a network that is trained by the filter of `ekf.py`."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.base.sizes import MAX_KALMAN_WEIGHTS
from forerun_models.learning.contract import FilterState
from forerun_models.learning.network import Network
from forerun_models.series.examples import Examples

# A batch of updates is sized to about this many multiplications, which take some tens of
# milliseconds. It only bounds how long a cancel or the end of the time budget goes unnoticed.
OPERATIONS_PER_BATCH = 200_000_000
# The two values of R that are tried by default, in units of the linear path's squared error, and
# the least share of its first value that R decays to. All are guesses.
_TRIED_NOISES, _LEAST_NOISE_SHARE = (1_000.0, 1.0), 1e-6


class KalmanTrained(Network):
    """A network whose weights are the state of an extended Kalman filter that starts at P = I."""

    # The key of the weights that are the filter's state. A fitted model keeps their covariance.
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
    # The default is Chernodub's mu (section 3.1).
    process_noise: float = Field(1e-8, ge=0, le=1, description="Q, added to P at each update.")

    @abstractmethod
    def most_weights(self) -> int:
        """An upper bound on the size of the filter's state."""

    def target_steps(self, horizon: int) -> int:
        """How many steps past its origin an update reads targets."""
        return 1

    def residual_count(self, horizon: int) -> int:
        """The number of residuals in one update."""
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

    def predict_in_training(self, weights: Weights, windows: Floats, horizon: int) -> Floats:
        """In single precision, in which NumPy's tanh is four times quicker."""
        single: dict[str, Any] = {name: w.astype(np.float32) for name, w in weights.items()}
        return self.predict(single, windows.astype(np.float32), horizon)

    def variants(self) -> list[dict[str, Any]]:
        if self.measurement_noise is not None:
            return [{}]
        return [{"measurement_noise": noise} for noise in _TRIED_NOISES]

    def noise_at(self, epoch: int) -> float:
        """The multiplier of R in an epoch, counted from 0."""
        return (self.measurement_noise or 1.0) * max(self.noise_decay**epoch, _LEAST_NOISE_SHARE)
