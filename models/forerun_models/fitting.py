"""Fitting: train on the older readings, score on the newer, then train again on all of them."""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from forerun_models import calibration
from forerun_models.arrays import Floats
from forerun_models.correction import LAGS, Choice, Correction
from forerun_models.effort import Effort, FitOptions
from forerun_models.errors import TrainingError
from forerun_models.examples import Examples
from forerun_models.gaps import longest_bridged_gap, split_at_gaps
from forerun_models.holdout import Holdout
from forerun_models.model import FittedModel, as_series
from forerun_models.outliers import training_shifts, training_spikes
from forerun_models.pipeline import Pipeline
from forerun_models.scaling import Scaler
from forerun_models.seasons import find_season
from forerun_models.strategy import Method, Strategy

# The refit has seen the held-out readings. If it still does this much worse on them, it went wrong
# or ran out of time, and the scored model is kept.
_TOLERATED_REFIT = 1.25
# Scoring and saving come after the last epoch, and belong inside the budget too.
_TRAINING_SHARE = 0.95
_CORRECTION_BAR = 0.97


@dataclass(frozen=True)
class Trained:
    """A primary model, and the examples that it learned from."""

    pipeline: Pipeline
    data: Examples

    def corrected(self, kind: Choice, effort: Effort) -> Pipeline:
        if kind == "none":
            return self.pipeline
        primary = self.pipeline.predictor
        with np.errstate(all="ignore"):
            secondary = Correction.fit(kind, primary.method, primary.weights, self.data, effort)
        return replace(self.pipeline, correction=secondary)


@dataclass(frozen=True)
class _Trial:
    method: Method
    trained: Trained
    pipeline: Pipeline
    forecasts: Floats
    error: float


def check_history(strategy: Strategy, values: ArrayLike, horizon: int) -> None:
    """Raise at once what `fit` would raise about these readings, without training."""
    Holdout.split(strategy, as_series(values), horizon)


def fit(
    strategy: Strategy, values: ArrayLike, horizon: int, options: FitOptions | None = None
) -> FittedModel:
    """Train on `values`: a regular series, oldest first, with NaN for a missing reading.

    The metrics and quantiles come from a model that did not train on the readings it is scored on.
    When the time budget runs out, the best model so far is returned with a warning.
    """
    import scipy.linalg  # noqa: F401  # Loaded first, so that the limit reaches its BLAS too.

    series = as_series(values)
    holdout = Holdout.split(strategy, series, horizon)
    whole = Effort.start(options or FitOptions())
    effort = whole.part(0, _TRAINING_SHARE)
    methods = [method for method in strategy.candidates() if holdout.suits(method)]
    warnings = _describe(holdout)
    if len(methods) < len(strategy.candidates()):
        names = ", ".join(method.name for method in methods)
        warnings.append(f"There is too little history for every strategy; only {names} were tried.")
    # One BLAS thread: the matrices are small, and the result must not depend on the cores.
    with threadpool_limits(1, user_api="blas"):
        share = 0.7 if len(methods) == 1 else 0.85
        trials = _race(methods, holdout, effort.part(0, share - 0.1, "holdout"), warnings)
        trials.sort(key=lambda trial: trial.error)
        # A baseline stays what its name says, unless a correction is asked for by name.
        if whole.options.correction == "auto" and trials[0].method.learns:
            trials[0] = _correct_if_it_helps(trials[0], holdout, effort.part(share - 0.1, share))
        best = trials[0]
        pipeline = _refit(best, holdout, effort.part(share, 1, "refit"), warnings)
    if effort.ran_out.is_set():
        warnings.append(
            "The time budget ended training early, and the best model so far was kept. A larger "
            "`time_budget` may give a better one."
        )
    whole.report(1.0)
    return FittedModel(
        pipeline,
        calibration.tabulate(holdout.actual - best.forecasts),
        holdout.metrics(best.forecasts),
        {trial.method.name: trial.error for trial in trials},
        hashlib.sha256(np.where(np.isnan(series), np.nan, series).tobytes()).hexdigest(),
        (*warnings, *pipeline.predictor.notes),
    )


def train(method: Method, values: Floats, horizon: int, effort: Effort) -> Trained:
    """One fit on all of `values`."""
    real = np.where(training_spikes(values), np.nan, values)
    if method.learns:
        real += training_shifts(real)
    scaler = Scaler.fit(real, method.scaled_by())
    scaled = scaler.apply(real)
    season = find_season(scaled, effort.options.periods)
    data = Examples.build(scaled, horizon, season, scaler.scale)
    return Trained(Pipeline(method.fit(data, effort), scaler, horizon, season), data)


def _race(
    methods: list[Method], holdout: Holdout, effort: Effort, warnings: list[str]
) -> list[_Trial]:
    trials: list[_Trial] = []
    shares = np.cumsum([0.0] + [1.0 if method.learns else 0.01 for method in methods])
    shares /= shares[-1]
    asked = effort.options.correction
    for method, begin, end in zip(methods, shares[:-1], shares[1:], strict=True):
        if any(trial.method.learns for trial in trials) and effort.expired():
            break
        try:
            part = effort.part(begin, end)
            trained = train(method, holdout.training, holdout.horizon, part)
            trials.append(
                _score(method, trained, "none" if asked == "auto" else asked, holdout, part)
            )
        except TrainingError as error:
            if len(methods) == 1:
                raise
            warnings.append(f"{method.name} was left out. {error}")
    return trials


def _score(
    method: Method,
    trained: Trained,
    correction: Choice,
    holdout: Holdout,
    effort: Effort,
) -> _Trial:
    pipeline = trained.corrected(correction, effort)
    forecasts = holdout.forecasts(pipeline)
    error = holdout.error(forecasts)
    if math.isinf(error):
        raise TrainingError(f"Training {method.name} diverged: its forecasts are not finite.")
    return _Trial(method, trained, pipeline, forecasts, error)


def _correct_if_it_helps(plain: _Trial, holdout: Holdout, effort: Effort) -> _Trial:
    """A correction must gain in both halves of the held-out readings, so that chance cannot win."""
    best = plain
    # An error that is only rounding leaves nothing to correct.
    bars = _CORRECTION_BAR * holdout.errors_by_half(plain.forecasts) - _noise_floor(plain)
    for kind in LAGS:
        if effort.expired():
            break
        with suppress(TrainingError):
            trial = _score(plain.method, plain.trained, kind, holdout, effort)
            if trial.error < best.error and (holdout.errors_by_half(trial.forecasts) < bars).all():
                best = trial
    return best


def _refit(scored: _Trial, holdout: Holdout, effort: Effort, warnings: list[str]) -> Pipeline:
    method = scored.method.for_refit(scored.pipeline.predictor.method)
    tolerated = _TOLERATED_REFIT * scored.error + _noise_floor(scored)
    if not (method.learns and effort.expired()):
        with suppress(TrainingError):
            trained = train(method, holdout.values, holdout.horizon, effort)
            refit = _score(method, trained, scored.pipeline.corrected_on, holdout, effort)
            if not method.learns or refit.error <= tolerated:
                return refit.pipeline
    warnings.append(
        "Training again on all the readings gave no better model, so this is the one trained "
        "without the held-out readings."
    )
    return scored.pipeline


def _noise_floor(trial: _Trial) -> float:
    return 1e-6 * trial.pipeline.scaler.scale


def _describe(holdout: Holdout) -> list[str]:
    """What the user should know about the training data."""
    values, warnings = holdout.values, []
    if spikes := int(training_spikes(values).sum()):
        warnings.append(
            f"{spikes} reading(s) far outside the usual range were taken for spikes, and were "
            "neither learned from nor scored."
        )
    if gaps := len(split_at_gaps(values, longest_bridged_gap(holdout.horizon))) - 1:
        warnings.append(f"{gaps} long gap(s) split the history. Nothing was learned across them.")
    if np.nanmin(values) == np.nanmax(values):
        warnings.append("Every reading has the same value. The sensor may be stuck.")
    return warnings
