"""Model 1 of Galvan, Alonso and Isasi (eqs. 2 to 6).

It is also Ginzburg and Horn's primary network, and with `skip` their complex one (eq. 15).
"""

from typing import Any, ClassVar

from forerun_models.strategies.galvan.backprop import GALVAN, BackpropPerceptron


class IteratedMlp(BackpropPerceptron):
    """A perceptron trained for one step, and fed its own output to go further."""

    name = "iterated_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": GALVAN}

    def trained_steps(self, horizon: int) -> int:
        return 1
