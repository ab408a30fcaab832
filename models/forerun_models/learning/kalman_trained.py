"""What every Kalman-trained strategy has: its parameters, and its epochs over windows."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from forerun_models.base.arrays import Ints, Weights
from forerun_models.base.sizes import MAX_KALMAN_WEIGHTS
from forerun_models.learning.contract import FilterState
from forerun_models.learning.network import Network
from forerun_models.transforms.examples import Examples

# A batch of updates is sized to about this many multiplications, which take some tens of
# milliseconds. It only bounds how long a cancel or the end of the time budget goes unnoticed.
OPERATIONS_PER_BATCH = 200_000_000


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
