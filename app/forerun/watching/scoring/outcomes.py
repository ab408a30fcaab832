"""Matching issued forecasts with the readings that came after them."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from forerun.base.times import Bools, Floats, Ints
from forerun.series import points
from forerun.series.catalogue import Series
from forerun.series.grid import resample
from forerun.series.steps import Step
from forerun.training.history import MAX_READINGS
from forerun.watching.scoring.issued import Issued
from forerun_models import MAX_MAGNITUDE, Profile

# In steps. Where time is counted in horizons, a shorter horizon counts as this long, so that a few
# readings cannot swing a score. It is a guess.
MIN_HORIZON = 12
# In steps. This much is read before the first origin, so that the readings land on the same grid
# as they did for the forecast. It is a guess.
_WARM_UP_STEPS = 32
# A reading is an outlier if it is this many trained ranges from the origin's. It is a guess.
_OUTLIER_RANGES = 10


@dataclass(frozen=True)
class Actuals:
    """Readings on a model's grid. The last of `values` is for the time `end`."""

    values: Floats
    end: int
    length: int

    @classmethod
    def read(
        cls,
        connection: sa.Connection,
        found: Series,
        step: Step,
        zone: str | None,
        first: int,
        last: int,
    ) -> "Actuals":
        span = first - _WARM_UP_STEPS * step.length, min(last + 2 * step.length, 2**63 - 1)
        times, values = points.newest(connection, found, *span, MAX_READINGS)
        if not len(times):
            return cls(np.full(1, np.nan), last, step.length)
        grid = resample(times, values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), step, zone)
        return cls(grid.values, grid.time_at(0), step.length)

    def at(self, times: Ints) -> Floats:
        """The reading at each time, or NaN if there is none."""
        cells = len(self.values) - 1 + steps_between(self.end, times, self.length)
        known = (cells >= 0) & (cells < len(self.values))
        return np.where(known, self.values[np.where(known, cells, 0)], np.nan)


def steps_between(start: int | Ints, end: int | Ints, length: int) -> Ints:
    """Rounded to a whole step, since a logger's clock drifts and months differ in length."""
    steps: Ints = np.rint((np.asarray(end) - start) / length).astype(np.int64)
    return steps


@dataclass(frozen=True)
class Outcomes:
    """One entry for each step of a forecast that has got its reading.

    `step` counts from 0, and `age` is in steps before the newest reading. `band_ratio` is the
    error divided by the distance to the 80% band's edge on that side, before any widening. It is
    NaN where one of the series' bounds cut the band.
    """

    step: Ints
    age: Ints
    error: Floats
    naive_error: Floats
    inside: Bools
    band_ratio: Floats
    of_this_fit: Bools

    @classmethod
    def of(
        cls,
        forecasts: list[Issued],
        actuals: Actuals,
        newest: int,
        span: int,
        fit_id: str,
        profile: Profile,
    ) -> "Outcomes":
        """The outcomes of the `span` steps that end at the time `newest`.

        Outliers are left out, since they say nothing about a model and would dominate every mean.
        """

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(forecast, name) for forecast in forecasts])

        times = np.concatenate([forecast.times for forecast in forecasts])
        actual, age = actuals.at(times), steps_between(times, newest, actuals.length)
        value, lower, upper = joined("values"), joined("lower"), joined("upper")
        error, counts = actual - value, [len(forecast.times) for forecast in forecasts]
        uncut = (joined("lowest") < lower) & (lower < value) & (value < upper)
        uncut &= upper < joined("highest")
        with np.errstate(all="ignore"):
            band_ratio = (
                joined("widening") * error / np.where(error < 0, lower - value, upper - value)
            )
        last = np.repeat([forecast.details["reading"] for forecast in forecasts], counts)
        kept = ~np.isnan(actual) & (age >= 0) & (age < span)
        naive_error = actual - last.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        if known := profile.trained_range and profile.trained_range[1] - profile.trained_range[0]:
            kept &= np.abs(naive_error) <= _OUTLIER_RANGES * known
        return cls(
            np.concatenate([np.arange(count) for count in counts])[kept],
            age[kept],
            error[kept],
            naive_error[kept],
            ((lower <= actual) & (actual <= upper))[kept],
            np.where(uncut, np.abs(band_ratio), np.nan)[kept],
            np.repeat([f.details["fit_id"] == fit_id for f in forecasts], counts)[kept],
        )

    def where(self, mask: Bools) -> "Outcomes":
        return Outcomes(**{name: array[mask] for name, array in vars(self).items()})

    def weights(self) -> Floats:
        """Weights that make each reading count once, however many forecasts reached it."""
        _, which, counts = np.unique(self.age, return_inverse=True, return_counts=True)
        weights: Floats = 1 / counts[which]
        return weights
