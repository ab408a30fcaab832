"""The trial of a new version against the live one, on readings that neither trained on."""

from dataclasses import dataclass

import numpy as np

from forerun.base.errors import InvalidError
from forerun.base.times import Floats
from forerun_models import FittedModel
from forerun_models.arrays import following, thin
from forerun_models.outliers import training_spikes

_MOST_ORIGINS = 300


def shortest_trial(horizon: int) -> int:
    """In steps."""
    return max(2 * horizon, 24)


@dataclass(frozen=True)
class Trial:
    """The cells of `values` from `start` on are forecast, each from the cells before it."""

    values: Floats
    start: int
    bounds: tuple[float | None, float | None]

    def error(self, model: FittedModel) -> float:
        """The mean absolute error over the horizon, without spikes."""
        readings = np.flatnonzero(~np.isnan(self.values))
        origins = thin(readings[:-1][readings[:-1] >= self.start - 1], _MOST_ORIGINS)
        real = np.where(training_spikes(self.values), np.nan, self.values)
        actual = following(real, origins, model.horizon)
        if np.isnan(actual).all():
            raise InvalidError("The newest readings are too far apart to try a new version on.")
        made = model.forecast(self.values, origins=origins, bounds=self.bounds).values
        return float(np.nanmean(np.abs(made - actual)))

    @property
    def readings(self) -> int:
        return int((~np.isnan(self.values[self.start :])).sum())
