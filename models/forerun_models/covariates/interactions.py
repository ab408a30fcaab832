"""Boosted trees that correct a forecast where covariates, the clock and the state interact.

Their inputs are part of the artifact format.
"""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.base.budget import Budget
from forerun_models.covariates.effects import PERIODS
from forerun_models.learning import boosting
from forerun_models.learning.contract import Shapes
from forerun_models.series.clock import DAY, Clock

# The forest's size and rate. Guesses.
_TREES, _DEPTH, _RATE = 100, 5, 0.1
SHAPES: Shapes = {
    "asks": (_TREES, _DEPTH),
    "cuts": (_TREES, _DEPTH),
    "leaves": (_TREES, 2**_DEPTH),
    "least": (1,),
}
# The errors that it is grown on: at most this many, to bound time, and at least this many.
_MOST_ROWS, _FEWEST_ROWS = 30_000, 500
# This share of the usual volatility is added to each origin's, so that a calm spell does not
# magnify its errors. A guess.
_LEAST_VOLATILITY = 0.3
# The inputs that every forest has, and those of each signal.
_COMMON, _OF_A_SIGNAL = 9, 4


@dataclass(frozen=True)
class Situation:
    """What the trees read. `x` is (origins, steps, inputs), and `volatility` is (origins, 1)."""

    x: Floats
    volatility: Floats

    @classmethod
    def of(
        cls,
        readings: Floats,
        effect: Floats,
        signals: list[tuple[Floats, bool]],
        clock: Clock,
        has_year: bool,
        lasts: Ints,
        steps: Ints,
        forecasts: Floats,
        reach: int,
    ) -> "Situation":
        """The rows are scaled and have no gap. Each signal says whether it is known ahead."""
        before = np.maximum(lasts[:, None] - np.arange(reach), 0)
        ahead = np.minimum(lasts[:, None] + steps, len(effect) - 1)
        recent, seconds = readings[before], clock.seconds[ahead]
        volatility = np.abs(np.diff(recent, axis=1)).mean(axis=1, keepdims=True)
        columns = [
            forecasts - recent[:, :1],
            forecasts - recent.mean(axis=1, keepdims=True),
            volatility,
            steps,
            seconds % DAY,
            clock.weekdays(seconds),
            seconds % PERIODS["year"] * has_year,
            effect[ahead],
            effect[ahead] - effect[before].mean(axis=1, keepdims=True),
        ]
        for row, is_future in signals:
            cells = ahead if is_future else lasts[:, None]
            earlier = (np.maximum(cells - lag, 0) for lag in (max(reach // 16, 1), reach // 2))
            usual = row[before[:, : reach // 2]].mean(axis=1, keepdims=True)
            columns += [row[cells], row[cells] - usual, *(row[cells] - row[at] for at in earlier)]
        return cls(np.stack(np.broadcast_arrays(*columns), axis=2), volatility)

    def inputs(self, least: Floats) -> tuple[Floats, Floats]:
        """(inputs, origins x steps), with the forecast's moves in each origin's unit. And those
        units, (origins, 1), which are the errors' too."""
        units, x = self.volatility + least, self.x.transpose(2, 0, 1).copy()
        x[:2] /= units
        return x.reshape(len(x), -1), units


def input_count(signals: int) -> int:
    return _COMMON + _OF_A_SIGNAL * signals


def fit(situation: Situation, errors: Floats, budget: Budget) -> Weights | None:
    """For scaled `errors` (origins, steps). None if there are too few."""
    least = _LEAST_VOLATILITY * situation.volatility.mean(keepdims=True)[0] + 1e-9
    x, units = situation.inputs(least)
    y, rng = (errors / units).ravel(), np.random.default_rng(budget.options.seed)
    rows = rng.permutation(np.flatnonzero(np.isfinite(y)))[:_MOST_ROWS]
    if len(rows) < _FEWEST_ROWS:
        return None
    forest = boosting.grow(x.take(rows, axis=1), y[rows], _TREES, _DEPTH, _RATE, rng, budget)
    return forest | {"least": least}


def apply(forest: Weights, situation: Situation) -> Floats:
    """What to add to the scaled forecasts, (origins, steps)."""
    x, units = situation.inputs(forest["least"])
    return units * boosting.apply(forest, x).reshape(len(units), -1)
