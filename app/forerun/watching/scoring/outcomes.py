"""Issued forecasts beside the readings that came after them."""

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

# Enough to lay the readings out as the forecast's were.
_LEAD_STEPS = 32
_WILD_RANGES = 10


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
        span = first - _LEAD_STEPS * step.length, min(last + 2 * step.length, 2**63 - 1)
        times, values = points.newest(connection, found, *span, MAX_READINGS)
        if not len(times):
            return cls(np.full(1, np.nan), last, step.length)
        grid = resample(times, values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), step, zone)
        return cls(grid.values, grid.time_at(0), step.length)

    def at(self, times: Ints) -> Floats:
        cells = len(self.values) - 1 + steps_between(self.end, times, self.length)
        known = (cells >= 0) & (cells < len(self.values))
        return np.where(known, self.values[np.where(known, cells, 0)], np.nan)


def steps_between(start: int | Ints, end: int | Ints, length: int) -> Ints:
    """To the nearest step, since a logger's clock drifts and months differ."""
    steps: Ints = np.rint((np.asarray(end) - start) / length).astype(np.int64)
    return steps


@dataclass(frozen=True)
class Outcomes:
    """One entry for each step of a forecast that has got its reading.

    `step` counts from 0, and `age` is in steps before the newest reading. `reach` is the error in
    units of the band on its side, before any widening, and NaN where a bound cut the band.
    """

    step: Ints
    age: Ints
    error: Floats
    naive_error: Floats
    inside: Bools
    reach: Floats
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
        """Those of the `span` steps that end at the time `newest`.

        A spike, or a jump of that size, says nothing of a model and would swamp every mean.
        """

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(forecast, name) for forecast in forecasts])

        times = np.concatenate([forecast.times for forecast in forecasts])
        actual, age = actuals.at(times), steps_between(times, newest, actuals.length)
        value, lower, upper = joined("values"), joined("lower"), joined("upper")
        error, counts = actual - value, [len(forecast.times) for forecast in forecasts]
        whole = (joined("lowest") < lower) & (lower < value) & (value < upper)
        whole &= upper < joined("highest")
        with np.errstate(all="ignore"):
            reach = joined("widening") * error / np.where(error < 0, lower - value, upper - value)
        last = np.repeat([forecast.details["reading"] for forecast in forecasts], counts)
        kept = ~np.isnan(actual) & (age >= 0) & (age < span)
        naive_error = actual - last.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        if known := profile.trained_range and profile.trained_range[1] - profile.trained_range[0]:
            kept &= np.abs(naive_error) <= _WILD_RANGES * known
        return cls(
            np.concatenate([np.arange(count) for count in counts])[kept],
            age[kept],
            error[kept],
            naive_error[kept],
            ((lower <= actual) & (actual <= upper))[kept],
            np.where(whole, np.abs(reach), np.nan)[kept],
            np.repeat([f.details["fit_id"] == fit_id for f in forecasts], counts)[kept],
        )

    def where(self, mask: Bools) -> "Outcomes":
        return Outcomes(**{name: array[mask] for name, array in vars(self).items()})

    def shares(self) -> Floats:
        """Weights that make each reading count once, however many forecasts reached it."""
        _, which, counts = np.unique(self.age, return_inverse=True, return_counts=True)
        shares: Floats = 1 / counts[which]
        return shares
