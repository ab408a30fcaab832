"""Scoring a fitted model on newer readings, so that two models can be compared on them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forerun_models.base.arrays import as_series, following, thin
from forerun_models.base.errors import HistoryError
from forerun_models.covariates.signals import Covariates
from forerun_models.model.fitted import FittedModel
from forerun_models.model.rows import Case
from forerun_models.transforms.gaps import hold_forward
from forerun_models.transforms.outliers import training_spikes

# Origins for each series, and forecast values for all of them. Both only bound the time taken.
_MOST_ORIGINS, _MOST_VALUES = 300, 400_000


class Evaluation(NamedTuple):
    """Mean absolute errors. In a fleet, each series counts in units of naive's error on it."""

    first_half: float
    second_half: float
    overall: float


def evaluate(model: FittedModel, cases: Iterable[tuple[Case, int]]) -> Evaluation:
    """Forecast each case's readings from the given index on, each from the readings before it.

    Spikes are not scored. Raises `HistoryError` if no reading can be.
    """
    given = list(cases)
    count = int(np.clip(_MOST_VALUES // model.horizon // max(len(given), 1), 4, _MOST_ORIGINS))
    scored, actual, units, later = [], [], [], []
    for case, start in given:
        values = as_series(case.history)
        real = np.where(training_spikes(values), np.nan, values)
        readings = np.flatnonzero(~np.isnan(real))
        usable = (readings[:-1] >= start - 1) & (np.diff(readings) <= model.horizon)
        if len(origins := thin(readings[:-1][usable], count)):
            scored.append(replace(case, origins=origins, covariates=_held(case.covariates)))
            actual.append(following(real, origins, model.horizon))
            naive = np.nanmean(np.abs(actual[-1] - values[origins, None])) or np.inf
            units.append(np.full(len(origins), naive if model.series else 1))
            later.append(np.arange(len(origins)) >= len(origins) / 2)
    if not scored:
        raise HistoryError("The newest readings are too few or too far apart for a trial.")
    misses = np.abs(model.forecast_many(scored).values - np.concatenate(actual))
    misses, second = misses / np.concatenate(units)[:, None], np.concatenate(later)
    parts = (misses[~second], misses[second] if second.any() else misses, misses)
    return Evaluation(*(float(np.nanmean(part)) for part in parts))


def _held(given: Covariates | None) -> Covariates | None:
    """With no gap in the future covariates, since the last forecasts reach past their readings."""
    if given is None:
        return None
    return replace(
        given, future={k: hold_forward(np.asarray(row)) for k, row in given.future.items()}
    )
