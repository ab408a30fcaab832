"""A model that is not fitted: its forecasts are the drift network's alone."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from forerun_models.base.options import FitOptions
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.fitting.quick import fit_quick, newest_steps
from forerun_models.learning.contract import Predictor
from forerun_models.model.components import Components
from forerun_models.model.ensemble import Ensemble
from forerun_models.model.fitted import FittedModel
from forerun_models.model.fleet import longest_flat
from forerun_models.model.pipeline import Pipeline
from forerun_models.model.report import FitReport
from forerun_models.paths.distribution import Distribution
from forerun_models.paths.features import Scales
from forerun_models.paths.sources import DRIFT, SHARES
from forerun_models.paths.volatility import Volatility
from forerun_models.series.bounds import find_bounds
from forerun_models.series.gaps import longest_bridged_gap
from forerun_models.series.kinds import Kind
from forerun_models.series.outliers import training_spikes
from forerun_models.series.scaling import Scaler
from forerun_models.series.seasons import find_season
from forerun_models.strategies.naive import Naive
from forerun_models.strategies.quick import Quick


def zero_shot_model(
    values: ArrayLike, horizon: int, options: FitOptions | None = None, *, kind: Kind | None = None
) -> FittedModel:
    """Like `fit_quick`, but made in a hundredth of the time, less accurate, and with no metrics.

    It takes only the cycle and the bounds from `values`. Readings that the network cannot forecast
    alone, such as an angle's, go to `fit_quick`.
    """
    kind, periods = kind or Kind(), (options or FitOptions()).periods
    readings = newest_steps(values)
    modelled = kind.forward(readings)
    real = np.where(training_spikes(modelled), np.nan, modelled)
    if kind.full_turn or not np.fmax.reduce(np.abs(real)) <= MAX_MAGNITUDE:
        return fit_quick(readings, horizon, options, kind=kind)
    season = find_season(real, periods)
    last_reading = Pipeline(
        Predictor(Naive(), {}), Scaler.fit(real, "standard"), 1, season, longest_bridged_gap(1)
    )
    untested = Distribution.without_errors(Scales.of(1, season, periods, len(real)))
    distribution = replace(untested, shares=(DRIFT,) * SHARES, follows_drift=True)
    report = FitReport.unscored(Quick.name, kind, find_bounds(real))
    report = report.model_copy(update={"longest_flat": longest_flat(readings)})
    ensemble = Ensemble((last_reading,), (1.0,))
    return FittedModel(Components(ensemble, Volatility.unmeasured(1), distribution, report))
