"""Whether a model in service has lost the accuracy that it had on held-out readings."""

import numpy as np
from pydantic import BaseModel

from forerun.watching.scoring.outcomes import Outcomes, steps_between
from forerun_models import Profile

# In horizons: the half-life of an error, and the readings that the held-out error is worth.
_HALF_LIFE, _PRIOR = 2, 0.5
_LEAST_HORIZON = 12
# Recent errors over held-out ones.
_LOST, _REGAINED, _USUAL = 1.5, 1.2, 1.15
# In a rough spell every forecast suffers. A model is at fault only if it suffers more than naive.
_BEYOND_NAIVE = 1.2
# No error counts for more than this many usual ones, so that a few wild ones cannot decide.
_MOST = 6


class Drift(BaseModel):
    """Faded sums over readings of the model's and naive's errors, each over its held-out one.

    `usual_at` is the time of the last reading at which the errors were as usual, and `through`
    that of the last one counted. `worst` is the highest `ratio` since accuracy was lost.
    """

    weight: float = 0
    error: float = 0
    naive_error: float = 0
    ratio: float = 1
    lost: bool = False
    worst: float = 1
    usual_at: int
    through: int

    @classmethod
    def fresh(cls, time: int) -> "Drift":
        return cls(usual_at=time, through=time)

    def after(
        self, outcomes: Outcomes, newest: int, length: int, profile: Profile, season: float
    ) -> "Drift":
        """`outcomes` are those up to the time `newest`, at steps of `length`."""
        usuals, span = (profile.mae, profile.naive_mae), profile.trained_range
        if not len(outcomes.age) or usuals[0] is None or usuals[1] is None or span is None:
            return self.model_copy(update={"through": newest})
        # Errors differ over a cycle, so the memory spans a few.
        unit = float(
            np.clip(
                season,
                max(len(usuals[0]), _LEAST_HORIZON),
                20 * max(len(usuals[0]), _LEAST_HORIZON),
            )
        )
        floor = 1e-4 * (span[1] - span[0]) + 1e-9 * abs(span[1]) + 1e-300
        fade, prior, shares = 0.5 ** (1 / (_HALF_LIFE * unit)), _PRIOR * unit, outcomes.shares()
        columns, elapsed = [shares], int(steps_between(self.through, newest, length))
        for errors, by_step in ((outcomes.error, usuals[0]), (outcomes.naive_error, usuals[1])):
            usual = np.maximum(by_step[outcomes.step], floor)
            columns.append(shares * np.minimum(np.abs(errors), _MOST * usual) / usual)
        ages, which = np.unique(-outcomes.age, return_inverse=True)
        readings = np.column_stack([np.bincount(which, column) for column in columns])
        sums, before = np.array([self.weight, self.error, self.naive_error]), elapsed
        ratio, lost, usual_at, worst = self.ratio, self.lost, self.usual_at, self.worst
        for age, reading in zip((-ages).tolist(), readings, strict=True):
            sums, before = sums * fade ** max(before - age, 0) + reading, age
            ratio, naive = (sums[1:] + prior) / (sums[0] + prior)
            worse = ratio > _LOST and ratio > _BEYOND_NAIVE * min(naive, _MOST / 2)
            lost = bool(worse or (lost and ratio > _REGAINED))
            worst = max(worst, ratio) if lost else 1
            usual_at = newest - age * length if ratio <= _USUAL else usual_at
        weight, error, naive_error = sums * fade**before
        return Drift(
            weight=weight,
            error=error,
            naive_error=naive_error,
            ratio=ratio,
            lost=lost,
            usual_at=usual_at,
            worst=worst,
            through=newest,
        )
