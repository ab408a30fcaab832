"""Galvan and Isasi, "Multi-step learning rule for recurrent neural models" (section 3)."""

from typing import Any, ClassVar

from forerun_models.learning.backprop import BackpropPerceptron


class RecurrentMlp(BackpropPerceptron):
    """A perceptron trained through its own feedback, on its error over the whole horizon."""

    name = "recurrent_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            "lags": 3,
            "hidden": 10,
            "linear_path": False,
            "skip": False,
            "scaling": "unit",
            "optimiser": "sgd",
            "epochs": 3_000,
            "patience": None,
        },
    }
