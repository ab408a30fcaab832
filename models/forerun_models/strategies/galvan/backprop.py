"""Gradient training of the network of `mlp.py`."""

import math
from collections.abc import Callable
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.learning.mlp import Perceptron
from forerun_models.learning.network import Restart
from forerun_models.transforms.examples import Examples

# The loss of some weights, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]

_ITERATIONS_PER_EPOCH = 10
_ITERATIONS_PER_LENGTH = 30
# L-BFGS reads every window at every iteration. Neighbouring windows overlap almost wholly, so a
# sample that holds about this many targets says nearly as much as all of them.
_TARGETS_PER_ITERATION = 30_000
# Galvan, Alonso and Isasi give the sizes. The rate and the epochs are not stated.
GALVAN: dict[str, Any] = {
    "lags": 3,
    "hidden": 10,
    "linear_path": False,
    "skip": False,
    "scaling": "unit",
    "initial_weights": 0.5,
    "optimiser": "sgd",
    "epochs": 3_000,
    "patience": None,
}


class BackpropPerceptron(Perceptron):
    """A perceptron trained on the gradient of its error over some steps of closed loop."""

    optimiser: Literal["lbfgs", "sgd"] = Field(
        "lbfgs",
        description="`lbfgs` minimises a robust error and lengthens the loop by stages. `sgd` is "
        "plain backpropagation of the squared error, one window at a time.",
    )
    learning_rate: float = Field(0.05, gt=0, le=10, description="For `sgd`.")
    skip_learning_rate: float | None = Field(
        None, gt=0, le=10, description="For the `skip` links in `sgd`. Empty: `learning_rate`."
    )
    weight_decay: float | None = Field(
        None, ge=0, le=1e6, description="For `lbfgs`. Empty: a strong and a weak one are tried."
    )

    def variants(self) -> list[dict[str, Any]]:
        if self.optimiser == "sgd" or self.weight_decay is not None:
            return [{}]
        return [{"weight_decay": 30.0}, {"weight_decay": 0.03}]

    def trained_steps(self, horizon: int) -> int:
        return horizon

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        w = self.initialise(fixed, restart.rng)
        restart.end_epoch({**fixed, "network": w})
        if self.optimiser == "lbfgs":
            self._minimise(fixed, w, data, restart)
            return
        while True:
            for batch in restart.batches(256, None):
                targets = data.targets(batch, self.trained_steps(data.horizon))
                self.descend(fixed, w, data.windows(batch, self.context()), targets)
                if restart.budget.expired():
                    break
            if not restart.end_epoch({**fixed, "network": w}):
                return

    def rates(self, fixed: Weights) -> Floats:
        """The learning rate of each weight of one network."""
        inputs = len(fixed["taps"])
        rates = np.full(self.weight_count(inputs), self.learning_rate)
        if self.skip and self.skip_learning_rate:
            rates[-inputs:] = self.skip_learning_rate
        return rates

    def descend(self, fixed: Weights, w: Floats, windows: Floats, targets: Floats) -> None:
        from forerun_models.strategies.galvan.kernels import descend

        descend(self.fixed_parts(fixed), w, windows, targets, self.rates(fixed))

    def objectives(
        self, fixed: Weights, w: Floats, windows: Floats, targets: Floats, origins: Ints
    ) -> list[Objective]:
        """What to minimise, in turn. A long loop has a rugged error, so short ones lead in."""
        from forerun_models.strategies.galvan.kernels import horizon_loss

        net, steps = self.fixed_parts(fixed), targets.shape[1]
        knee = 0.5 * rms(self.predict({**fixed, "network": w}, windows, steps) - targets)

        def over(length: int) -> Objective:
            near = np.ascontiguousarray(targets[:, :length])

            def objective(w: Floats) -> tuple[float, Floats]:
                gradient = np.zeros(len(w))
                loss = horizon_loss(net, w, windows, near, knee, gradient)
                return self.regularised(loss, gradient, w, len(origins) / math.sqrt(length))

            return objective

        return [over(length) for length in (1, 2, 4, 16, 64, 256) if length < steps] + [over(steps)]

    def regularised(
        self, loss: float, gradient: Floats, w: Floats, evidence: float
    ) -> tuple[float, Floats]:
        """The logarithm sets the decay against the error that is left, whatever its size.

        `evidence` is about the number of independent windows.
        """
        if not (math.isfinite(loss) and np.isfinite(gradient).all()):
            return 1e6, np.zeros(len(w))
        decay, loss = (self.weight_decay or 0.0) / evidence, loss + 1e-24
        return math.log(loss) + decay * float(w @ w), gradient / loss + 2 * decay * w

    def _minimise(self, fixed: Weights, w: Floats, data: Examples, restart: Restart) -> None:
        from scipy.optimize import minimize

        steps = self.trained_steps(data.horizon)
        origins = thin(restart.origins, int(np.clip(_TARGETS_PER_ITERATION // steps, 32, 4_000)))
        windows, targets = data.windows(origins, self.context()), data.targets(origins, steps)
        objectives = self.objectives(fixed, w, windows, targets, restart.origins)
        iterations, stopped = count(1), False

        def hurry(_: Floats) -> None:
            if restart.budget.expired():
                raise StopIteration

        def close_epoch(w: Floats) -> None:
            nonlocal stopped
            if next(iterations) % _ITERATIONS_PER_EPOCH == 0 or restart.budget.expired():
                stopped = not restart.end_epoch({**fixed, "network": w})
                if stopped:
                    raise StopIteration

        for objective in objectives:
            last = objective is objectives[-1]
            most = self.epochs * _ITERATIONS_PER_EPOCH if last else _ITERATIONS_PER_LENGTH
            w = minimize(
                objective,
                w,
                jac=True,
                method="L-BFGS-B",
                callback=close_epoch if last else hurry,
                options={"maxiter": most, "maxfun": 10 * most, "maxcor": 30, "ftol": 1e-7},
            ).x
        if not stopped:
            restart.end_epoch({**fixed, "network": w})
