"""Widening or narrowing a model's quantiles until its live coverage is what they say.

The factor is a quantile of the recent errors, each in units of its own band. That finds the new
width soon after a change, and cannot overshoot while forecasts wait for their readings. The level
of that quantile slowly makes up for misses, as in the adaptive conformal inference of Gibbs and
Candès (2021).
"""

import numpy as np
from pydantic import BaseModel

from forerun.base.times import Floats, Ints
from forerun.watching.scoring.outcomes import Outcomes

_COVERAGE = 0.8
# Errors are counted in bins of their logarithm, which also bound the factor.
_EDGES = np.linspace(np.log(0.25), np.log(64), 33)
# In horizons: the half-life of an error, the readings that the held-out band is worth, and the
# readings over which the level makes up for a miss.
_HALF_LIFE, _PRIOR, _PATIENCE = 4, 1.5, 20
_LEAST_HORIZON = 12
_LEVELS = (0.7, 0.92)
_GROUPS, _DOUBT = 3, 0.4


def _groups(steps: Ints, horizon: int) -> Floats:
    """From 0 for the first step to `_GROUPS - 1` for the last. A change hurts far steps most."""
    places: Floats = (_GROUPS - 1) * np.log1p(steps) / np.log(max(horizon, 2))
    return places


class Band(BaseModel):
    counts: list[list[float]] = [[0.0] * (len(_EDGES) + 1)] * _GROUPS
    level: float = _COVERAGE

    def after(self, outcomes: Outcomes, elapsed: int, horizon: int) -> "Band":
        """`elapsed` steps have passed, and `outcomes` are theirs."""
        unit, seen = max(horizon, _LEAST_HORIZON), outcomes.where(~np.isnan(outcomes.reach))
        counts = np.array(self.counts) * 0.5 ** (elapsed / (_HALF_LIFE * unit))
        groups = np.rint(_groups(seen.step, horizon))
        for group in range(_GROUPS):
            own = seen.where(groups == group)
            weights = own.shares() * 0.5 ** (own.age / (_HALF_LIFE * unit))
            bins = np.searchsorted(np.exp(_EDGES), own.reach)
            counts[group] += np.bincount(bins, weights, len(_EDGES) + 1)
        missed = float(seen.shares() @ (_COVERAGE - seen.inside))
        level = np.clip(self.level + missed / (_PATIENCE * unit), *_LEVELS)
        return Band(counts=counts.round(5).tolist(), level=level)

    def widening(self, horizon: int) -> Floats:
        """For each step."""
        logs, prior = np.zeros(_GROUPS), _PRIOR * max(horizon, _LEAST_HORIZON)
        for group, counts in enumerate(np.array(self.counts)):
            if total := counts.sum():
                found = np.interp(self.level, np.cumsum(counts)[:-1] / total, _EDGES)
                # A small change may be chance, and is pulled back. A large one is believed.
                doubt = _DOUBT * prior / total
                logs[group] = found - np.clip(found * prior / (total + prior), -doubt, doubt)
        places = _groups(np.arange(horizon), horizon)
        factors: Floats = np.exp(np.interp(places, np.arange(_GROUPS), logs))
        return factors
