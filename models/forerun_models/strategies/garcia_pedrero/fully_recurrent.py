"""The fully recurrent network that the paper compares with, and its 26 units (section IV)."""

from typing import Any, ClassVar

from forerun_models.strategies.garcia_pedrero.training import GARCIA_PEDRERO, EmbeddedRecurrent


class FullyRecurrent(EmbeddedRecurrent):
    """One fully recurrent layer on a delay embedding, trained by RTRL-EKF."""

    name = "fully_recurrent"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {**GARCIA_PEDRERO, "units": 26},
    }
