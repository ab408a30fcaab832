"""Model 1 (section 2, eqs. 2 to 6).

It is also the primary network of Ginzburg and Horn, "Combined neural networks for time series
analysis", and with `skip` their complex network (their eq. 15).
"""

from typing import Any, ClassVar

from forerun_models.strategies.galvan.training import GALVAN, BackpropPerceptron


class IteratedMlp(BackpropPerceptron):
    """A perceptron trained for one step, and fed its own output to go further."""

    name = "iterated_mlp"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": GALVAN}

    def target_steps(self, horizon: int) -> int:
        return 1
