"""The trial of a new version against the live one, on readings that neither trained on."""

from dataclasses import dataclass, replace

import numpy as np

from forerun.base.errors import InvalidError
from forerun.base.times import Floats
from forerun.training.history import History
from forerun_models import Case, Covariates, FittedModel
from forerun_models.arrays import following, thin
from forerun_models.gaps import hold_forward
from forerun_models.outliers import training_spikes

_ORIGINS, _FLEET_CELLS = 300, 400_000


def shortest_trial(horizon: int) -> int:
    """In steps."""
    return max(2 * horizon, 24)


@dataclass(frozen=True)
class Trial:
    """Each series' cells from its start on are forecast, each from the cells before it."""

    histories: dict[str, History]
    starts: dict[str, int]

    def errors(self, model: FittedModel) -> Floats:
        """The mean absolute error in the first half of the trial, in the second, and in all of it.

        Spikes are not scored. In a fleet, each series counts in units of naive's error on it.
        """
        count = int(np.clip(_FLEET_CELLS // model.horizon // len(self.starts), 4, _ORIGINS))
        cases, actual, units, later = [], [], [], []
        for name, start in self.starts.items():
            history = self.histories[name]
            values = history.grid.values
            real = np.where(training_spikes(values), np.nan, values)
            readings = np.flatnonzero(~np.isnan(real))
            usable = (readings[:-1] >= start - 1) & (np.diff(readings) <= model.horizon)
            if len(origins := thin(readings[:-1][usable], count)):
                cases.append(
                    Case(values, name, origins, _without_gaps(history.covariates), history.bounds)
                )
                actual.append(following(real, origins, model.horizon))
                naive = np.nanmean(np.abs(actual[-1] - values[origins, None])) or np.inf
                units.append(np.full(len(origins), naive if model.series else 1))
                later.append(np.arange(len(origins)) >= len(origins) / 2)
        if not cases:
            raise InvalidError("The newest readings are too few or too far apart for a trial.")
        misses = np.abs(model.forecast_many(cases).values - np.concatenate(actual))
        misses, second = misses / np.concatenate(units)[:, None], np.concatenate(later)
        parts = (misses[~second], misses[second] if second.any() else misses, misses)
        return np.array([np.nanmean(part) for part in parts])

    @property
    def readings(self) -> int:
        parts = (self.histories[name].grid.values[start:] for name, start in self.starts.items())
        return sum(int((~np.isnan(part)).sum()) for part in parts)


def _without_gaps(given: Covariates | None) -> Covariates | None:
    """The last forecasts reach past the readings, where nothing is scored and no plan is needed."""
    if given is None:
        return None
    return replace(
        given, future={k: hold_forward(np.asarray(row)) for k, row in given.future.items()}
    )
