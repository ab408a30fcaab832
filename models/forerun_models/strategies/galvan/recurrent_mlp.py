"""Galvan, Alonso and Isasi, "Improving multi-step time series prediction with recurrent neural
modelling" (section 3)."""

from typing import Any, ClassVar

from forerun_models.strategies.galvan.backprop import GALVAN, BackpropPerceptron


class RecurrentMlp(BackpropPerceptron):
    """A perceptron trained through its own feedback, on its error over the whole horizon."""

    name = "recurrent_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {**GALVAN, "learning_rate": 0.01},
    }
