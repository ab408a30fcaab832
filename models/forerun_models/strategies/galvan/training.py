"""The training loops and the `paper` settings that the paper's three models share.

The `paper` preset uses the paper's backpropagation, and `default` uses L-BFGS on the same gradient.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights, rms, thin
from forerun_models.learning.mlp import Perceptron
from forerun_models.learning.network import Restart
from forerun_models.series.examples import Examples

# The loss of some weights, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]

GALVAN: dict[str, Any] = {
    # From section 4, experiment 2.
    "lags": 3,
    "hidden": 10,
    "linear_path": False,
    "skip": False,
    "optimiser": "sgd",
    # Guesses, since the paper states none of these, nor a learning rate.
    "scaling": "unit",
    "initial_weights": 0.5,
    "epochs": 3_000,
    "patience": None,
}

# Backpropagation checks the time budget once in this many windows. It bounds time.
_WINDOWS_PER_BATCH = 256
# L-BFGS uses a sample of about this many targets, within this range of windows. They bound time,
# and cost little accuracy, because neighbouring windows overlap almost wholly.
_SAMPLED_TARGETS, _SAMPLED_WINDOWS = 30_000, (32, 4_000)

# The constants below are guesses.
# This many L-BFGS iterations count as an epoch.
_ITERATIONS_PER_EPOCH = 10
# Before the whole horizon, L-BFGS trains on loops of these many steps, for this many iterations
# each. The error of a long loop has many local minima, and the short loops give it a good start.
_STAGE_STEPS, _ITERATIONS_PER_STAGE = (1, 2, 4, 16, 64, 256), 30
# The strong and the weak weight decay that are tried by default. `regularised` gives their scale.
_TRIED_DECAYS = (30.0, 0.03)
# The loss turns from squared to linear at this multiple of the untrained network's RMS error.
HUBER_THRESHOLD = 0.5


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
        return [{"weight_decay": decay} for decay in _TRIED_DECAYS]

    def target_steps(self, horizon: int) -> int:
        """How many steps past its origin the error covers."""
        return horizon

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        w = self.initialise(fixed, restart.rng)
        restart.end_epoch({**fixed, "network": w})
        if self.optimiser == "lbfgs":
            self._minimise(fixed, w, data, restart)
        else:
            self._backpropagate(fixed, w, data, restart)

    def _backpropagate(self, fixed: Weights, w: Floats, data: Examples, restart: Restart) -> None:
        """Steps 1 to 5 of section 3, over the windows in time order, once an epoch."""
        while True:
            for batch in restart.batches(_WINDOWS_PER_BATCH, None):
                targets = data.targets(batch, self.target_steps(data.horizon))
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
        """One gradient step on `w`, in place, for each window."""
        from forerun_models.strategies.galvan.kernels import descend

        descend(self.fixed_parts(fixed), w, windows, targets, self.rates(fixed))

    def objectives(
        self, fixed: Weights, w: Floats, windows: Floats, targets: Floats, origins: Ints
    ) -> list[Objective]:
        """What L-BFGS minimises, in turn: short loops first, and the whole of `targets` last."""
        from forerun_models.strategies.galvan.kernels import horizon_loss

        net, steps = self.fixed_parts(fixed), targets.shape[1]
        threshold = HUBER_THRESHOLD * rms(
            self.predict({**fixed, "network": w}, windows, steps) - targets
        )

        def over(length: int) -> Objective:
            first_targets = np.ascontiguousarray(targets[:, :length])

            def objective(w: Floats) -> tuple[float, Floats]:
                gradient = np.zeros(len(w))
                loss = horizon_loss(net, w, windows, first_targets, threshold, gradient)
                return self.regularised(loss, gradient, w, len(origins) / math.sqrt(length))

            return objective

        return [over(length) for length in _STAGE_STEPS if length < steps] + [over(steps)]

    def regularised(
        self, loss: float, gradient: Floats, w: Floats, sample_size: float
    ) -> tuple[float, Floats]:
        """The logarithm of the loss plus the weight decay, and the gradient of that.

        The logarithm makes the decay independent of the size of the error. The decay is divided by
        `sample_size`, which is about the number of independent windows.
        """
        # Where the loop overflows, a large flat loss makes the line search step back.
        if not (math.isfinite(loss) and np.isfinite(gradient).all()):
            return 1e6, np.zeros(len(w))
        decay, loss = (self.weight_decay or 0.0) / sample_size, loss + 1e-24
        return math.log(loss) + decay * float(w @ w), gradient / loss + 2 * decay * w

    def _minimise(self, fixed: Weights, w: Floats, data: Examples, restart: Restart) -> None:
        steps = self.target_steps(data.horizon)
        origins = thin(restart.origins, int(np.clip(_SAMPLED_TARGETS // steps, *_SAMPLED_WINDOWS)))
        windows, targets = data.windows(origins, self.context()), data.targets(origins, steps)
        *stages, final = self.objectives(fixed, w, windows, targets, restart.origins)
        for stage in stages:
            w, _ = _lbfgs(stage, w, _ITERATIONS_PER_STAGE, lambda _: not restart.budget.expired())
        iterations = count(1)

        def after_iteration(w: Floats) -> bool:
            if next(iterations) % _ITERATIONS_PER_EPOCH == 0 or restart.budget.expired():
                return restart.end_epoch({**fixed, "network": w})
            return True

        w, stopped = _lbfgs(final, w, self.epochs * _ITERATIONS_PER_EPOCH, after_iteration)
        if not stopped:
            restart.end_epoch({**fixed, "network": w})


def _lbfgs(
    objective: Objective, w: Floats, iterations: int, proceed: Callable[[Floats], bool]
) -> tuple[Floats, bool]:
    """The weights reached, and whether `proceed`, asked after each iteration, stopped the run."""
    from scipy.optimize import minimize

    stopped = False

    def callback(w: Floats) -> None:
        nonlocal stopped
        stopped = not proceed(w)
        if stopped:
            raise StopIteration

    # The number of stored corrections and the tolerance are guesses.
    options = {"maxiter": iterations, "maxfun": 10 * iterations, "maxcor": 30, "ftol": 1e-7}
    result = minimize(objective, w, jac=True, method="L-BFGS-B", callback=callback, options=options)
    return result.x, stopped
