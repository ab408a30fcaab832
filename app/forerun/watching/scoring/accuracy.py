"""Whether a model in service has lost the accuracy that it had on held-out readings."""

import numpy as np
from pydantic import BaseModel

from forerun.base.times import Floats
from forerun.watching.scoring.outcomes import MIN_HORIZON, Outcomes, steps_between
from forerun_models import Profile

# The numbers below are guesses. benchmarks/replay.py counts the retrainings that they lead to.

# Errors vary over a seasonal cycle, so time is counted in periods of one cycle. A period is at
# least one horizon, and at most this many.
_MAX_PERIOD_HORIZONS = 20
# In periods: the half-life of an error.
_HALF_LIFE = 2
# In periods of readings: the weight of the held-out error, which pulls the ratio towards 1.
_PRIOR = 0.5
# Ratios of recent to held-out error. Accuracy is lost above the first and regained at the second.
# Up to the third the errors are normal, which dates the start of a change.
_LOST, _REGAINED, _USUAL = 1.5, 1.2, 1.15
# The model's ratio must also be this many times naive's, since noise raises every forecast's error.
_BEYOND_NAIVE = 1.2
# Clip each error at this multiple of the held-out one, so that a few outliers cannot decide.
_MAX_RATIO = 6


class Accuracy(BaseModel):
    """Decaying sums of the model's and naive's errors, each divided by its held-out error.

    `ratio` is the model's mean, and `worst` the highest `ratio` since accuracy was lost. `usual_at`
    is the time of the last reading with normal errors, and `through` that of the last one counted.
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
    def fresh(cls, time: int) -> "Accuracy":
        return cls(usual_at=time, through=time)

    def after(
        self, outcomes: Outcomes, newest: int, length: int, profile: Profile, season: float
    ) -> "Accuracy":
        """The accuracy at the time `newest`, given the outcomes since `through`.

        `length` is that of one step, and `season` is the steps in the series' main cycle.
        """
        mae, naive_mae, span = profile.mae, profile.naive_mae, profile.trained_range
        if not len(outcomes.age) or mae is None or naive_mae is None:
            return self.model_copy(update={"through": newest})
        horizon = max(len(mae), MIN_HORIZON)
        period = float(np.clip(season, horizon, _MAX_PERIOD_HORIZONS * horizon))
        decay, prior = 0.5 ** (1 / (_HALF_LIFE * period)), _PRIOR * period
        sums = np.array([self.weight, self.error, self.naive_error])
        last_age = int(steps_between(self.through, newest, length))
        ratio, lost, usual_at, worst = self.ratio, self.lost, self.usual_at, self.worst
        for age, terms in _terms_by_reading(outcomes, mae, naive_mae, span):
            sums, last_age = sums * decay ** max(last_age - age, 0) + terms, age
            ratio, naive = (sums[1:] + prior) / (sums[0] + prior)
            # Naive's ratio is capped, or the model's clipped one could never pass it.
            worse = ratio > _LOST and ratio > _BEYOND_NAIVE * min(naive, _MAX_RATIO / 2)
            lost = bool(worse or (lost and ratio > _REGAINED))
            worst = max(worst, ratio) if lost else 1
            usual_at = newest - age * length if ratio <= _USUAL else usual_at
        weight, error, naive_error = sums * decay**last_age
        return Accuracy(
            weight=weight,
            error=error,
            naive_error=naive_error,
            ratio=ratio,
            lost=lost,
            usual_at=usual_at,
            worst=worst,
            through=newest,
        )


def _terms_by_reading(
    outcomes: Outcomes, mae: Floats, naive_mae: Floats, trained_range: tuple[float, float] | None
) -> list[tuple[int, Floats]]:
    """For each reading, oldest first: its age, and what it adds to the sums of an `Accuracy`."""
    # A counter or an angle has no range, so naive's error gives its scale.
    low, high = trained_range or (0.0, float(naive_mae.max()))
    # A held-out error counts as at least this, so that a perfect fit does not divide by zero.
    floor = 1e-4 * (high - low) + 1e-9 * abs(high) + 1e-300
    weights = outcomes.weights()
    columns = [weights]
    for errors, by_step in ((outcomes.error, mae), (outcomes.naive_error, naive_mae)):
        held_out = np.maximum(by_step[outcomes.step], floor)
        columns.append(weights * np.minimum(np.abs(errors), _MAX_RATIO * held_out) / held_out)
    ages, which = np.unique(-outcomes.age, return_inverse=True)
    terms = np.column_stack([np.bincount(which, column) for column in columns])
    return list(zip((-ages).tolist(), terms, strict=True))
