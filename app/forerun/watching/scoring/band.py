"""Scaling a model's quantiles so that 80% of live readings fall inside its 80% band.

Each error is divided by the distance from its forecast to the band's edge. The scale factor is a
quantile of the recent such ratios. It follows a change quickly, and does not overshoot while
forecasts wait for their readings. The level of that quantile is nudged up after misses and down
after hits, as in the adaptive conformal inference of Gibbs and Candès (2021).
"""

import numpy as np
from pydantic import BaseModel

from forerun.base.times import Floats, Ints
from forerun.watching.scoring.outcomes import MIN_HORIZON, Outcomes

# The share of readings that belong between the 0.1 and 0.9 quantiles.
_COVERAGE = 0.8

# The numbers below are guesses. benchmarks/replay.py measures the coverage that they give together.
# `_EDGES` and `_GROUPS` set the shape of the stored counts, so changing them needs a migration.

# The ratios are counted in bins of their logarithm. The outer edges also bound the factor.
_EDGES = np.linspace(np.log(0.25), np.log(64), 33)
# A horizon's steps fall into this many groups with a factor each, as a change hurts far steps most.
_GROUPS = 3
# In horizons: the half-life of an error.
_HALF_LIFE = 4
# In horizons of readings: the weight of the trained band, which pulls the factor towards 1. One
# jump spoils every open forecast, and must not pass for a lasting change.
_PRIOR = 1.5
# A band is narrowed only if the ratio at its level is at least this share of that at the second
# number. Otherwise most errors are tiny and the rest need the whole band, as with a machine that
# switches, and narrowing would hide its other state.
_LEAST_EVENNESS, _HIGH_LEVEL = 0.4, 0.95
# In horizons of readings: the inverse of the level's learning rate.
_LEVEL_INERTIA = 20
# The least and the greatest level.
_LEVEL_RANGE = (0.7, 0.92)


def _groups(steps: Ints, horizon: int) -> Floats:
    """Each step's place on a log scale, from 0 for the first to `_GROUPS - 1` for the last."""
    places: Floats = (_GROUPS - 1) * np.log1p(steps) / np.log(max(horizon, 2))
    return places


class Band(BaseModel):
    """`counts` is a decaying histogram of the ratios for each group of steps.

    The factor is its quantile at `level`.
    """

    counts: list[list[float]] = [[0.0] * (len(_EDGES) + 1)] * _GROUPS
    level: float = _COVERAGE

    def after(self, outcomes: Outcomes, elapsed: int, horizon: int) -> "Band":
        """The band `elapsed` steps later, given the outcomes of those steps."""
        unit, known = max(horizon, MIN_HORIZON), outcomes.where(~np.isnan(outcomes.band_ratio))
        counts = np.array(self.counts) * 0.5 ** (elapsed / (_HALF_LIFE * unit))
        groups = np.rint(_groups(known.step, horizon))
        for group in range(_GROUPS):
            own = known.where(groups == group)
            weights = own.weights() * 0.5 ** (own.age / (_HALF_LIFE * unit))
            bins = np.searchsorted(np.exp(_EDGES), own.band_ratio)
            counts[group] += np.bincount(bins, weights, len(_EDGES) + 1)
        missed = float(known.weights() @ (_COVERAGE - known.inside))
        level = np.clip(self.level + missed / (_LEVEL_INERTIA * unit), *_LEVEL_RANGE)
        return Band(counts=counts.round(5).tolist(), level=level)

    def widening(self, horizon: int) -> Floats:
        """The scale factor for each step of the horizon."""
        logs, prior = np.zeros(_GROUPS), _PRIOR * max(horizon, MIN_HORIZON)
        for group, counts in enumerate(np.array(self.counts)):
            if total := counts.sum():
                shares = np.cumsum(counts)[:-1] / total
                observed, high = np.interp([self.level, _HIGH_LEVEL], shares, _EDGES)
                if observed > 0 or observed > high + np.log(_LEAST_EVENNESS):
                    logs[group] = observed * total / (total + prior)
        places = _groups(np.arange(horizon), horizon)
        factors: Floats = np.exp(np.interp(places, np.arange(_GROUPS), logs))
        return factors
