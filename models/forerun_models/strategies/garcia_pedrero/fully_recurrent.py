"""The fully recurrent network that Garcia-Pedrero and Gomez-Gil compare with (section IV)."""

from typing import Any, ClassVar

from forerun_models.strategies.garcia_pedrero.embedded import EmbeddedRecurrent

# The paper states neither the delay nor the filter's noise.
GARCIA_PEDRERO: dict[str, Any] = {
    "linear_path": False,
    "scaling": "symmetric",
    "delay": 1,
    "measurement_noise": 10.0,
    "noise_decay": 1.0,
    "epochs": 50,
    "patience": None,
}


class FullyRecurrent(EmbeddedRecurrent):
    """One fully recurrent layer on a delay embedding, trained by RTRL-EKF."""

    name = "fully_recurrent"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {**GARCIA_PEDRERO, "units": 26},
    }
