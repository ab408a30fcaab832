"""What all networks share: restarts, early stopping, and keeping the best weights so far."""

import math
from abc import abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.base.errors import TrainingError
from forerun_models.base.options import Loss
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.learning.contract import FilterState, Method, Predictor, minimum_to_learn
from forerun_models.learning.embedding import nonlinear_lags
from forerun_models.series.examples import Examples
from forerun_models.series.scaling import Scaling

# Early stopping validates on this newest share of the windows, if there are at least this many
# windows. Both are guesses.
_VALIDATION_SHARE, _FEWEST_TO_VALIDATE = 0.2, 20
# The error of a weakly regularised variant is multiplied by this before variants are compared. On
# noisy data it often wins narrowly by chance, and on a clean nonlinear signal by far. A guess.
_WEAK_REGULARISATION_MARGIN = 1.25
# An epoch is scored on about this many targets, within this range of windows. They bound time.
_SCORED_TARGETS, _SCORED_WINDOWS = 20_000, (16, 500)
# Beside a validation score, the training score only draws the loss curve, so it gets this share.
_CURVE_SHARE = 0.25

# As `Method.predict`: from weights, windows and a horizon to forecasts.
Predict = Callable[[Weights, Floats, int], Floats]
# The mean absolute error of some weights in closed loop, in the series' units. Infinite if they
# have diverged.
Score = Callable[[Weights, Predict], float]


class Network(Method):
    """A method trained in epochs from a random start.

    The field defaults, here and in subclasses, are guesses unless a comment gives a source.
    """

    lags: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps of history read. Empty: chosen from the data."
    )
    linear_path: bool = Field(
        True,
        description="Add a ridge forecast to the output, so the network learns what it misses.",
    )
    fixed_level: bool | None = Field(
        None,
        description="Read the readings as they are, not from the window's level, as a chaotic map "
        "needs. Empty: chosen from the data.",
    )
    scaling: Scaling = Field(
        "standard",
        description="To mean 0 and deviation 1, to 0..1 (`unit`), to -1..1, or as logarithms.",
    )
    epochs: int = Field(40, ge=1, le=100_000, description="The most epochs to train for.")
    patience: int | None = Field(
        6,
        ge=1,
        description="Stop after this many epochs with no gain on the newest fifth of the windows. "
        "Empty: train on all windows, and keep the epoch with the least training error.",
    )
    restarts: int = Field(1, ge=1, le=100, description="Random starts. The best one is kept.")

    def scaled_by(self) -> Scaling:
        return self.scaling

    def minimum_history(self, horizon: int) -> int:
        return minimum_to_learn(self.lags, horizon)

    def context(self) -> int:
        return self.lags or 1

    @abstractmethod
    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        """The method with its open parameters chosen, and the weights that are not trained."""

    @abstractmethod
    def learn(self, fixed: Weights, data: Examples, restart: "Restart") -> None:
        """Train on `restart.origins`.

        Call `restart.end_epoch` with the initial weights, then after each epoch until it says stop.
        """

    def predict_in_training(self, weights: Weights, windows: Floats, horizon: int) -> Floats:
        """As `predict`, to score an epoch. It may use libraries that only a worker loads."""
        return self.predict(weights, windows, horizon)

    def variants(self) -> list[dict[str, Any]]:
        """Values to try for parameters that were left open, the most regularised first."""
        return [{}]

    def lags_learned(self) -> int:
        return self.lags or 1

    def on_embedding(self, lags: int) -> dict[str, Any]:
        """The parameters with which it reads the last `lags` readings just as they are."""
        return {"lags": lags, "fixed_level": True}

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        method, fixed = self.prepare(data, budget)
        origins = data.origins(method.lags_learned())
        origins, validation = _split(data, origins, method.patience is not None)
        # Without validation windows only the first variant is trained, because the least
        # regularised one would always win on training error.
        variants = self.variants() if len(validation) else self.variants()[:1]
        scores = method._scorers(data, origins, validation)
        setups = [(method.model_copy(update=variant), fixed, scores) for variant in variants]
        is_open = self.lags is None and self.fixed_level is not False
        if is_open and len(validation) and (lags := nonlinear_lags(data)):
            method, fixed = self.model_copy(update=self.on_embedding(lags)).prepare(data, budget)
            scores = method._scorers(data, origins, validation)
            setups.append((method.model_copy(update=variants[-1]), fixed, scores))
        runs = len(setups) * self.restarts
        threads = min(budget.options.threads, runs)
        rounds = math.ceil(runs / threads)

        def run_restart(index: int) -> Restart:
            part = budget.part(index // threads / rounds, (index // threads + 1) / rounds)
            rng = np.random.default_rng([budget.options.seed, index % self.restarts])
            method, fixed, scores = setups[index // self.restarts]
            restart = Restart(method, index, origins, rng, part, scores)
            if index == 0 or not budget.expired():
                method.learn(fixed, data, restart)
            return restart

        with ThreadPoolExecutor(threads) as pool:
            return self._best_of(list(pool.map(run_restart, range(runs))), budget)

    def for_refit(self, found: Self) -> Self:
        """Reuse the best epoch, variant and embedding, so that it can train on every window."""
        if self.patience is None:
            return self
        kept = {name: getattr(found, name) for name in ["epochs", *self.variants()[0]]}
        if found.fixed_level and not self.fixed_level:
            kept |= self.on_embedding(found.lags or 1)
        return self.model_copy(update={**kept, "patience": None})

    def _scorers(self, data: Examples, origins: Ints, validation: Ints) -> list[Score]:
        most = int(np.clip(_SCORED_TARGETS // data.horizon, *_SCORED_WINDOWS))
        parts = [thin(origins, most)]
        if len(validation):
            parts = [thin(origins, int(_CURVE_SHARE * most)), thin(validation, most)]
        return [self._scorer(data, part) for part in parts]

    def _scorer(self, data: Examples, origins: Ints) -> Score:
        windows, targets = data.windows(origins, self.context()), data.targets(origins)
        seen = ~np.isnan(targets)

        def score(weights: Weights, predict: Predict) -> float:
            with np.errstate(all="ignore"):
                errors = predict(weights, windows, data.horizon) - targets
                error = float(np.abs(errors[seen]).mean()) * data.scale
            finite = math.isfinite(error) and all(np.isfinite(w).all() for w in weights.values())
            return error if finite else math.inf

        return score

    def _best_of(self, restarts: list["Restart"], budget: Budget) -> Predictor:
        errors = np.array([restart.best.error for restart in restarts])
        errors[self.restarts :] *= _WEAK_REGULARISATION_MARGIN
        winner = restarts[int(np.argmin(errors))]
        best = winner.best
        if self.linear_path and math.isinf(best.error):
            # The untrained network adds nothing to its path, which can still forecast.
            winner, best = restarts[0], restarts[0].initial
        if math.isinf(best.error):
            raise TrainingError(
                "The time budget ended before the first epoch. Raise `time_budget`."
                if budget.ran_out.is_set()
                else f"Training {self.name} diverged in each of its {self.restarts} restart(s). "
                "Use the default preset, more `restarts` or gentler learning parameters."
            )
        method = winner.method.model_copy(update={"epochs": max(best.epoch, 1)})
        return Predictor(method, best.weights, filter_state=best.filter_state)


def _split(data: Examples, origins: Ints, validate: bool) -> tuple[Ints, Ints]:
    """Training and validation origins, with no target in common where there are enough."""
    if not validate or len(origins) < _FEWEST_TO_VALIDATE:
        return origins, origins[:0]
    cut, times = int(len(origins) * (1 - _VALIDATION_SHARE)), data.times[origins]
    disjoint = int(np.searchsorted(times, times[cut] - data.horizon, side="right"))
    return origins[: max(disjoint, cut // 2)], origins[cut:]


@dataclass(frozen=True)
class _Checkpoint:
    error: float
    epoch: int
    weights: Weights
    filter_state: FilterState | None = None


class Restart:
    """Training from one random start: its data, its early stopping, and its best weights so far.

    `scores` has the training score, then the validation score if there is one. The last decides.
    """

    def __init__(
        self,
        method: Network,
        index: int,
        origins: Ints,
        rng: np.random.Generator,
        budget: Budget,
        scores: list[Score],
    ) -> None:
        self.origins, self.rng, self.budget = origins, rng, budget
        self.method, self._index, self._scores = method, index, scores
        self._epoch = -1
        self.initial = self.best = _Checkpoint(math.inf, 0, {})

    def epoch(self, most: int | None) -> Ints:
        """`most` origins at random, or all of them in time order."""
        if most is None:
            return self.origins
        return self.rng.choice(self.origins, min(most, len(self.origins)), replace=False)

    def batches(self, size: int, most: int | None) -> list[Ints]:
        origins = self.epoch(most)
        return [origins[begin : begin + size] for begin in range(0, len(origins), size)]

    def end_epoch(
        self,
        weights: Weights,
        filter_state: FilterState | None = None,
        predict: Predict | None = None,
    ) -> bool:
        """Score an epoch's weights and keep them if they are the best. False means stop.

        The first call, epoch 0, is for the untrained weights, which are kept apart as `initial`.
        `predict` stands in for the method's, as one that runs on a GPU may.
        """
        self._epoch += 1
        method, epoch = self.method, self._epoch
        errors = [score(weights, predict or method.predict_in_training) for score in self._scores]
        broken = filter_state is not None and not np.isfinite(filter_state.covariance).all()
        diverged = math.inf in errors or broken
        if not diverged:
            copies = {name: w.copy() for name, w in weights.items()}
            checkpoint = _Checkpoint(errors[-1], epoch, copies, filter_state)
            if epoch == 0:
                self.initial = checkpoint
            elif checkpoint.error < self.best.error:
                self.best = checkpoint
            validation = errors[1] if len(errors) > 1 else None
            loss = Loss(method.name, self.budget.stage, self._index, epoch, errors[0], validation)
            self.budget.report(epoch / method.epochs, loss)
        stalled = method.patience is not None and epoch - self.best.epoch >= method.patience
        if diverged or stalled or epoch >= method.epochs:
            return False
        return epoch == 0 or not self.budget.expired()
