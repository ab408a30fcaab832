"""Whether a model in service has lost the accuracy that it had on held-out readings."""

import numpy as np
from pydantic import BaseModel

from forerun.watching.outcomes import Outcomes
from forerun_models import FittedModel

# In horizons: the half-life of an error, and the readings that the held-out error is worth.
_HALF_LIFE, _PRIOR = 2, 0.5
_LEAST_HORIZON = 12
# Recent errors over held-out ones.
_LOST, _REGAINED, _USUAL = 1.5, 1.2, 1.15
# In a rough spell every forecast suffers. A model is at fault only if it suffers more than naive.
_BEYOND_NAIVE = 1.2
# No error counts for more than this many usual ones, so that one wild reading is no loss.
_MOST = 6


class Drift(BaseModel):
    """Faded sums over readings of the model's and naive's errors, each over its held-out one.

    `usual_at` is the time of the last reading at which the errors were as usual.
    """

    weight: float = 0
    error: float = 0
    naive_error: float = 0
    ratio: float = 1
    lost: bool = False
    usual_at: int

    def after(
        self, outcomes: Outcomes, elapsed: int, newest: int, model: FittedModel, length: int
    ) -> "Drift":
        """`elapsed` steps of `length` have passed up to `newest`, and `outcomes` are theirs."""
        if not len(outcomes.age):
            return self
        unit, metrics = max(model.horizon, _LEAST_HORIZON), model.metrics
        low, high = model.trained_range
        floor = 1e-4 * (high - low) + 1e-9 * abs(high) + 1e-300
        fade, prior, shares = 0.5 ** (1 / (_HALF_LIFE * unit)), _PRIOR * unit, outcomes.shares()
        columns = [shares]
        for errors, held in ((outcomes.error, metrics), (outcomes.naive_error, metrics.naive)):
            usual = np.array([held.mae or 0 if mae is None else mae for mae in held.per_step.mae])
            usual = np.maximum(usual[outcomes.step], floor)
            columns.append(shares * np.minimum(np.abs(errors), _MOST * usual) / usual)
        ages, which = np.unique(-outcomes.age, return_inverse=True)
        readings = np.column_stack([np.bincount(which, column) for column in columns])
        sums, before = np.array([self.weight, self.error, self.naive_error]), elapsed
        ratio, lost, usual_at = self.ratio, self.lost, self.usual_at
        for age, reading in zip((-ages).tolist(), readings, strict=True):
            sums, before = sums * fade ** (before - age) + reading, age
            ratio, naive = (sums[1:] + prior) / (sums[0] + prior)
            worse = ratio > _LOST and ratio > _BEYOND_NAIVE * min(naive, _MOST / 2)
            lost = bool(worse or (lost and ratio > _REGAINED))
            usual_at = newest - age * length if ratio <= _USUAL else usual_at
        weight, error, naive_error = sums * fade**before
        return Drift(
            weight=weight,
            error=error,
            naive_error=naive_error,
            ratio=ratio,
            lost=lost,
            usual_at=usual_at,
        )
