"""Scoring a fitted model on newer readings, so that two models can be compared on them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forerun_models.base.arrays import as_series, thin
from forerun_models.base.errors import HistoryError
from forerun_models.covariates.signals import with_future_held
from forerun_models.fitting.scoring import actual_after
from forerun_models.model.fitted import FittedModel, components_of
from forerun_models.model.rows import Case
from forerun_models.series.outliers import training_spikes

# Origins for each series, and forecast values for all of them. Both only bound the time taken.
_MOST_ORIGINS, _MOST_VALUES = 300, 400_000


class Evaluation(NamedTuple):
    """Mean absolute errors. In a fleet, each series counts in units of naive's error on it."""

    first_half: float
    second_half: float
    overall: float


def evaluate(model: FittedModel, cases: Iterable[tuple[Case, int]]) -> Evaluation:
    """Forecast each case's readings from the given index on, each from the readings before it.

    Spikes are not scored, so that one cannot decide a comparison. Errors are as the series' kind
    has them. Raises `HistoryError` if no reading can be scored.
    """
    given = list(cases)
    count = int(np.clip(_MOST_VALUES // model.horizon // max(len(given), 1), 4, _MOST_ORIGINS))
    scored, truths = [], []
    for case, start in given:
        values, kind = as_series(case.history), components_of(model).kind_of(case.series, case.kind)
        modelled = kind.forward(values)
        spikes = training_spikes(modelled)
        readings = np.flatnonzero(~np.isnan(modelled) & ~spikes)
        usable = (readings[:-1] >= start - 1) & (np.diff(readings) <= model.horizon)
        origins = thin(readings[:-1][usable], count)
        actual = actual_after(values, kind, origins, model.horizon, spikes)
        if not np.isnan(actual).all():
            held = None if case.covariates is None else with_future_held(case.covariates)
            scored.append(replace(case, origins=origins, covariates=held))
            truths.append((kind, actual, values[origins, None]))
    if not scored:
        raise HistoryError("The newest readings are too few or too far apart for a trial.")
    ends = np.cumsum([len(actual) for _, actual, _ in truths])
    errors, later = [], []
    for (kind, actual, last), made in zip(
        truths, np.split(model.forecast_many(scored).values, ends[:-1]), strict=True
    ):
        naive = np.nanmean(np.abs(kind.near(actual, last) - last)) or np.inf
        errors.append(np.abs(kind.near(actual, made) - made) / (naive if model.series else 1))
        later.append(np.arange(len(actual)) >= len(actual) / 2)
    misses, second = np.concatenate(errors), np.concatenate(later)
    parts = (misses[~second], misses[second] if second.any() else misses, misses)
    return Evaluation(*(float(np.nanmean(part)) for part in parts))
