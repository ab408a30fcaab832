"""The recurrent model (section 3, eqs. 9 to 12)."""

from typing import Any, ClassVar

from forerun_models.strategies.galvan.training import GALVAN, BackpropPerceptron


class RecurrentMlp(BackpropPerceptron):
    """A perceptron trained through its own feedback, on its error over the whole horizon."""

    name = "recurrent_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        # The paper states no learning rate, so this one is a guess.
        "paper": {**GALVAN, "learning_rate": 0.01},
    }
