"""Carrying a Kalman filter on over new readings, without training again."""

import hashlib
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from forerun_models.base.arrays import Floats, Ints, as_series, following, thin
from forerun_models.base.errors import HistoryError, ParameterError, TrainingError
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.covariates.signals import Covariates
from forerun_models.fitting.selecting.shrinkage import gain_at, network_share, no_share_warning
from forerun_models.learning.contract import Predictor
from forerun_models.learning.kalman.trained import KalmanTrained
from forerun_models.model.components import Components
from forerun_models.model.ensemble import Ensemble
from forerun_models.model.fitted import FittedModel, components_of
from forerun_models.model.pipeline import Pipeline
from forerun_models.series.examples import Examples
from forerun_models.series.outliers import level_shifts, window_spikes
from forerun_models.strategies import STRATEGIES

# An update has diverged if it multiplies the error on the new readings by more than this. A guess.
_TOLERATED = 1.5
# The network's share is judged again only if the new readings span this many horizons, and then on
# at most this many origins. The first is a guess, and the second bounds time.
_FEWEST_HORIZONS, _JUDGED_ORIGINS = 24, 200


def check_update(model: FittedModel) -> None:
    """Raise what `update` would raise about this model, whatever the readings."""
    parts = components_of(model)
    spec = parts.covariate_model and parts.covariate_model.spec
    if parts.fleet or (spec and (spec.signals or not spec.optional)):
        raise ParameterError(
            "A model of a fleet, or one with covariates, cannot be updated, only trained again."
        )
    if parts.main_member.predictor.filter_state is not None:
        return
    recursive = [name for name, kind in STRATEGIES.items() if issubclass(kind, KalmanTrained)]
    if model.strategy in recursive:
        raise ParameterError(
            "This model was stored without its filter's covariance. Train it again, and the new "
            "version can be updated."
        )
    raise ParameterError(
        f"A model of {model.strategy} cannot be updated, only trained again. Those of "
        f"{', '.join(recursive)} can."
    )


def update(
    model: FittedModel, values: ArrayLike, new: int, *, covariates: Covariates | None = None
) -> FittedModel:
    """The model after one pass of its filter over the last `new` of `values`.

    The cells before those are only read as input. `model.context + model.horizon` of them are
    enough. A model that `uses_calendar` takes their local times from `covariates`. The scaler, the
    linear path, the correction, the stored errors and the metrics stay. Many new readings can
    change the network's share of the forecast.
    """
    check_update(model)
    parts = components_of(model)
    series, before = as_series(values), parts.main_member
    method = before.predictor.method
    assert isinstance(method, KalmanTrained)
    if not 0 <= new <= len(series):
        raise ParameterError(f"`new` is {new}, and there are {len(series)} values.")
    absorbed = np.where(np.isnan(series), np.nan, series)[-new:].tobytes()
    series = _as_trained(parts, series, covariates)[-(new + parts.window + model.horizon) :]
    real = _without_spikes(before, series)
    count = int((~np.isnan(real[len(real) - new :])).sum())
    if not count:
        raise HistoryError("There is no new reading to learn from, apart from any spikes.")
    data = Examples.build(_scaled(before, real), model.horizon, before.season, before.scaler.scale)
    readings = np.flatnonzero(~np.isnan(data.observed))
    # Only the new readings are targets, so that each pair of origin and target is learned once.
    first = readings[-count]
    origins = readings[:-1][readings[:-1] >= first - method.target_steps(model.horizon)]
    origins = origins[data.age[origins] >= method.lags_learned() - 1]
    if not len(origins):
        raise HistoryError(
            f"The model reads {method.lags_learned()} steps, and no new reading has so many before "
            "it since the last long gap. Update it later, or train it again."
        )
    data = replace(data, observed=np.where(np.arange(len(data.age)) < first, np.nan, data.observed))
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        after = _carried_on(before, data, origins)
        errors = [_error(pipeline, series, real, new) for pipeline in (before, after)]
    weights, state = after.predictor.weights, after.predictor.filter_state
    sound = state and all(np.isfinite(a).all() for a in (*weights.values(), state.covariance))
    if not (sound and errors[1] <= _TOLERATED * errors[0] + 1e-6 * before.scaler.scale):
        raise TrainingError("The filter diverged on the new readings. Train the model again.")
    fingerprint = hashlib.sha256(model.fingerprint.encode() + absorbed).hexdigest()
    report = parts.report.model_copy(update={"fingerprint": fingerprint})
    ensemble = replace(parts.ensemble, members=(after, *parts.ensemble.members[1:]))
    parts = replace(parts, ensemble=ensemble, report=report)
    if len(ensemble.members) > 1 and count >= _FEWEST_HORIZONS * model.horizon:
        # A copy learns from the earlier two thirds alone, so that the last third can judge it.
        cut = int(readings[-(count // 3)])
        seen = replace(
            data, observed=np.where(np.arange(len(data.age)) < cut, data.observed, np.nan)
        )
        if len(earlier := origins[origins < cut - 1]):
            with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
                trial = _carried_on(before, seen, earlier)
                parts = _reweighted(parts, trial, series, real, count // 3)
    return FittedModel(parts)


def _carried_on(network: Pipeline, data: Examples, origins: Ints) -> Pipeline:
    method, state = network.predictor.method, network.predictor.filter_state
    assert isinstance(method, KalmanTrained)
    assert state is not None
    weights, state = method.continue_training(network.predictor.weights, state, data, origins)
    return replace(network, predictor=Predictor(method, weights, filter_state=state))


def _reweighted(
    parts: Components, trial: Pipeline, values: Floats, real: Floats, count: int
) -> Components:
    """The network's share moves as far as `trial`'s forecasts of the last `count` readings show."""
    ensemble, report = parts.ensemble, parts.report
    origins = thin(np.flatnonzero(~np.isnan(real))[-count - 1 : -1], _JUDGED_ORIGINS)
    shares = np.array(ensemble.weights[1:]) / sum(ensemble.weights[1:])
    path = Ensemble(ensemble.members[1:], tuple(shares.tolist()))
    actual = following(real, origins, trial.horizon)
    errors = [actual - each.run(values, origins, trial.horizon).values for each in (trial, path)]
    if np.isinf(errors[0]).any() or (np.isnan(errors[0]) != np.isnan(actual)).any():
        return parts
    floor = 1e-6 * trial.scaler.scale
    share = network_share(errors[0], errors[1], origins, floor, ensemble.weights[0])
    weights = (share, *((1 - share) * shares).tolist()) if share < 1 else (1.0,)
    alone = no_share_warning(report.strategy)
    warnings = [each for each in report.warnings if each != alone] + [alone] * (not share)
    changes = {"network": gain_at(share, errors[0], errors[1], floor), "warnings": tuple(warnings)}
    ensemble = Ensemble(ensemble.members[: len(weights)], weights)
    return replace(parts, ensemble=ensemble, report=report.model_copy(update=changes))


def _as_trained(parts: Components, readings: Floats, given: Covariates | None) -> Floats:
    """As their kind is modelled, and less the calendar's effect."""
    kind, values = parts.report.kind, parts.report.kind.forward(readings)
    if kind.full_turn and len(known := values[~np.isnan(values)]):
        values += kind.near(known[-1], parts.main_member.scaler.centre) - known[-1]
    if parts.covariate_model is None:
        return values
    if parts.covariate_model.must_infer_times(given) and not np.isnan(values).all():
        given = parts.covariate_model.with_inferred_times(given, values, 0)
    inputs = parts.covariate_model.inputs(Covariates() if given is None else given, len(values))
    return parts.covariate_model.removed(values, parts.covariate_model.effect_at(inputs, -1))


def _without_spikes(pipeline: Pipeline, values: Floats) -> Floats:
    scaler, values = pipeline.scaler, values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    spikes = window_spikes(values, scaler.high - scaler.low, scaler.least_jump)
    return np.where(spikes, np.nan, values)


def _scaled(pipeline: Pipeline, real: Floats) -> Floats:
    """As a forecast would see them: without jumps, and slid back into the trained range."""
    scaler = pipeline.scaler
    shifts = level_shifts(real, scaler.least_jump)
    real = real + shifts
    real -= shifts[np.argmin(np.abs(np.nanmean(real) - shifts - scaler.centre))]
    return scaler.apply(real, scaler.centres(real[None, ~np.isnan(real)])[0])


def _error(pipeline: Pipeline, values: Floats, real: Floats, new: int) -> float:
    """Over the new readings, from up to a horizon before each."""
    first, readings = len(values) - new, np.flatnonzero(~np.isnan(real))[:-1]
    origins = thin(readings[readings >= first - pipeline.horizon], 64)
    targets = np.where(np.arange(len(real)) < first, np.nan, real)
    actual = following(targets, origins, pipeline.horizon)
    misses = np.abs(pipeline.run(values, origins, pipeline.horizon).values - actual)
    return float(misses[~np.isnan(actual)].sum() / max((~np.isnan(actual)).sum(), 1))
