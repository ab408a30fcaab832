"""Forerun's forecasting library: arrays in, arrays out.

    model = fit(make_strategy("ekf_dmlp"), readings, horizon=24)
    model.forecast(readings, quantiles=[0.1, 0.9]).values[0]

The names below are the public interface. Submodules are internal.
"""

from forerun_models.artifact import dump_model, load_model
from forerun_models.backtesting import Backtest, BacktestMetrics, backtest
from forerun_models.covariates import Covariates
from forerun_models.crossings import Crossing, Limit
from forerun_models.effort import FitOptions, Loss
from forerun_models.errors import (
    ArtifactError,
    HistoryError,
    ModelError,
    ParameterError,
    TrainingError,
)
from forerun_models.fitting import check_history, fit
from forerun_models.fleet import Profile, SeriesMetrics
from forerun_models.forecasting import Forecast
from forerun_models.metrics import Metrics
from forerun_models.model import FittedModel, Standing
from forerun_models.rows import Case
from forerun_models.strategies import STRATEGIES, make_strategy
from forerun_models.strategy import Strategy
from forerun_models.updating import check_update, update

__all__ = [
    "STRATEGIES",
    "ArtifactError",
    "Backtest",
    "BacktestMetrics",
    "Case",
    "Covariates",
    "Crossing",
    "FitOptions",
    "FittedModel",
    "Forecast",
    "HistoryError",
    "Limit",
    "Loss",
    "Metrics",
    "ModelError",
    "ParameterError",
    "Profile",
    "SeriesMetrics",
    "Standing",
    "Strategy",
    "TrainingError",
    "backtest",
    "check_history",
    "check_update",
    "dump_model",
    "fit",
    "load_model",
    "make_strategy",
    "update",
]
