"""The parameters that every Kalman-trained strategy has."""

from abc import abstractmethod
from typing import Self

from pydantic import Field, model_validator

from forerun_models.learning.network import Network
from forerun_models.limits import MAX_KALMAN_WEIGHTS


class KalmanTrained(Network):
    """A network whose weights are the state of an extended Kalman filter that starts at P = I."""

    measurement_noise: float = Field(
        100.0,
        gt=0,
        le=1e9,
        description="R in the first epoch, as a multiple of the linear path's squared error if "
        "there is a path. Larger learns more slowly.",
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

    def noise_at(self, epoch: int) -> float:
        return self.measurement_noise * max(self.noise_decay**epoch, 1e-6)
