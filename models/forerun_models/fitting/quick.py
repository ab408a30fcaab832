"""Fitting on the spot, with bounded work, for any horizon and from very few readings."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from forerun_models.base.arrays import Floats, as_series
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.options import FitOptions
from forerun_models.base.sizes import MAX_FORECAST_HORIZON, MAX_QUICK_HISTORY
from forerun_models.covariates.signals import Covariates
from forerun_models.fitting.stages import fit
from forerun_models.model.fitted import FittedModel
from forerun_models.series.kinds import Kind
from forerun_models.strategies.quick import Quick

_FEWEST_READINGS = 10
# The trained horizon is at most this share of the readings, so that several are held out, and at
# most this many steps, which bounds the time.
_HORIZON_SHARE, _LONGEST_HORIZON = 1 / 8, 336


def fit_quick(
    values: ArrayLike,
    horizon: int,
    options: FitOptions | None = None,
    *,
    covariates: Covariates | None = None,
    kind: Kind | None = None,
) -> FittedModel:
    """Fit the `quick` strategy to the newest `MAX_QUICK_HISTORY` steps of one series.

    The model's own horizon is as much of `horizon` as the readings can test, so give `horizon` to
    its `forecast` too. Of `covariates`, only the times are used.
    """
    if not 1 <= horizon <= MAX_FORECAST_HORIZON:
        raise ParameterError(f"`horizon` is {horizon}; use 1 to {MAX_FORECAST_HORIZON}.")
    series = newest_steps(values)
    begin, count = len(as_series(values)) - len(series), int((~np.isnan(series)).sum())
    times = None
    if covariates is not None and covariates.local_times is not None:
        local = covariates.local_times[begin:]
        times = replace(covariates, past={}, future={}, calendar="auto", local_times=local)
    trained = int(np.clip(_HORIZON_SHARE * count, 1, min(horizon, _LONGEST_HORIZON)))
    return fit(Quick(), series, trained, options, covariates=times, kind=kind)


def newest_steps(values: ArrayLike) -> Floats:
    """Those that a quick fit reads. Raises `HistoryError` if they have too few readings."""
    series = as_series(values)[-MAX_QUICK_HISTORY:]
    if (count := int((~np.isnan(series)).sum())) < _FEWEST_READINGS:
        raise HistoryError(
            f"A quick forecast needs at least {_FEWEST_READINGS} readings, and there are {count}. "
            "Send more history, or use a shorter `step`."
        )
    return series
