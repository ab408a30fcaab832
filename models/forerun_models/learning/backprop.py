"""Gradient training of the network of `mlp.py` through its own feedback."""

import math
from itertools import count
from typing import Literal

import numpy as np
from pydantic import Field

from forerun_models.arrays import Floats, Weights, rms, thin
from forerun_models.examples import Examples
from forerun_models.learning.mlp import Perceptron, Wiring
from forerun_models.learning.network import Lesson

_ITERATIONS_PER_EPOCH = 5
_ITERATIONS_PER_LENGTH = 10
# L-BFGS reads every window at every iteration. Neighbouring windows overlap almost wholly, so a
# sample that holds about this many targets says nearly as much as all of them.
_TARGETS_PER_ITERATION = 40_000


class BackpropPerceptron(Perceptron):
    """A perceptron trained on the gradient of its error over some steps of closed loop."""

    optimiser: Literal["lbfgs", "sgd"] = Field(
        "lbfgs",
        description="`lbfgs` minimises a robust error and lengthens the loop by stages. `sgd` is "
        "plain backpropagation of the squared error, one window at a time.",
    )
    learning_rate: float = Field(0.05, gt=0, le=10, description="For `sgd`.")
    weight_decay: float = Field(30.0, ge=0, le=1e6, description="For `lbfgs`.")

    def unrolled_steps(self, horizon: int) -> int:
        return horizon

    def learn(self, fixed: Weights, data: Examples, lesson: Lesson) -> None:
        net, w = self.wiring(fixed), self.first_weights(fixed, lesson.rng)
        lesson.offer({**fixed, "network": w})
        train = self._descend if self.optimiser == "sgd" else self._minimise
        train(fixed, net, w, data, lesson)

    def _descend(
        self, fixed: Weights, net: Wiring, w: Floats, data: Examples, lesson: Lesson
    ) -> None:
        from forerun_models.learning.mlp_kernels import descend

        steps = self.unrolled_steps(data.horizon)
        while True:
            for batch in lesson.batches(256, None):
                windows, targets = data.windows(batch, self.context()), data.targets(batch, steps)
                descend(net, w, windows, targets, self.learning_rate)
                if lesson.effort.expired():
                    break
            if not lesson.offer({**fixed, "network": w}):
                return

    def _minimise(
        self, fixed: Weights, net: Wiring, w: Floats, data: Examples, lesson: Lesson
    ) -> None:
        from scipy.optimize import minimize

        from forerun_models.learning.mlp_kernels import horizon_loss

        steps = self.unrolled_steps(data.horizon)
        origins = thin(lesson.origins, int(np.clip(_TARGETS_PER_ITERATION // steps, 32, 4_000)))
        windows, all_targets = data.windows(origins, self.context()), data.targets(origins, steps)
        knee = 0.5 * rms(self.predict({**fixed, "network": w}, windows, steps) - all_targets)

        def objective(w: Floats, targets: Floats) -> tuple[float, Floats]:
            # The logarithm sets the decay against the noise that is left, whatever its size: a
            # clean signal is fitted closely, and a noisy one is not.
            gradient = np.zeros(len(w))
            loss = horizon_loss(net, w, windows, targets, knee, gradient) + 1e-24
            if not (math.isfinite(loss) and np.isfinite(gradient).all()):
                return 1e6, np.zeros(len(w))
            decay = self.weight_decay * math.sqrt(targets.shape[1]) / len(lesson.origins)
            return math.log(loss) + decay * float(w @ w), gradient / loss + 2 * decay * w

        iterations, stopped = count(1), False

        def hurry(_: Floats) -> None:
            if lesson.effort.expired():
                raise StopIteration

        def close_epoch(w: Floats) -> None:
            nonlocal stopped
            if next(iterations) % _ITERATIONS_PER_EPOCH == 0 or lesson.effort.expired():
                stopped = not lesson.offer({**fixed, "network": w})
                if stopped:
                    raise StopIteration

        # A long loop has a rugged error surface, so shorter ones lead the way into it.
        for length in [4**power for power in range(6) if 4**power < steps] + [steps]:
            last = length == steps
            most = self.epochs * _ITERATIONS_PER_EPOCH if last else _ITERATIONS_PER_LENGTH
            w = minimize(
                objective,
                w,
                args=(np.ascontiguousarray(all_targets[:, :length]),),
                jac=True,
                method="L-BFGS-B",
                callback=close_epoch if last else hurry,
                options={"maxiter": most, "maxfun": 10 * most, "maxcor": 30},
            ).x
        if not stopped:
            lesson.offer({**fixed, "network": w})
