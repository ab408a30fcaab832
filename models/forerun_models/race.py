"""Training candidates without the held-out readings, and forecasting those with each."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from forerun_models.arrays import Floats
from forerun_models.cohort import Cohort
from forerun_models.correction import LAGS, Choice, Correction
from forerun_models.effort import Effort
from forerun_models.errors import TrainingError
from forerun_models.examples import Examples
from forerun_models.model import TOO_LITTLE_HISTORY
from forerun_models.outliers import training_shifts, training_spikes
from forerun_models.pipeline import Pipeline
from forerun_models.scaling import Scaler
from forerun_models.seasons import common_season
from forerun_models.strategy import Direct, Method, Strategy

# The finalists are slow, and gain only on a series where a nonlinear candidate clearly leads.
_CLEAR_LEAD = 0.9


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
class Trial:
    method: Method
    trained: Trained
    pipeline: Pipeline
    forecasts: Floats
    error: float

    @property
    def noise_floor(self) -> float:
        """An error this small is only rounding."""
        return 1e-6 * self.pipeline.scaler.scale


def train(method: Method, series: list[Floats], horizon: int, effort: Effort) -> Trained:
    """One fit on all the readings of all the `series`."""
    real = [np.where(training_spikes(values), np.nan, values) for values in series]
    if method.learns:
        real = [values + training_shifts(values) for values in real]
    scaler = Scaler.fit(np.concatenate(real), method.scaled_by())
    scaled = [scaler.apply(values) for values in real]
    season = common_season(scaled, effort.options.periods)
    data = Examples.join([Examples.build(row, horizon, season, scaler.scale) for row in scaled])
    return Trained(Pipeline(method.fit(data, effort), scaler, horizon, season), data)


def score(method: Method, trained: Trained, kind: Choice, cohort: Cohort, effort: Effort) -> Trial:
    pipeline = trained.corrected(kind, effort)
    forecasts = cohort.forecasts(pipeline)
    error = cohort.error(forecasts)
    if math.isinf(error):
        raise TrainingError(f"Training {method.name} diverged: its forecasts are not finite.")
    return Trial(method, trained, pipeline, forecasts, error)


def race(strategy: Strategy, cohort: Cohort, effort: Effort, warnings: list[str]) -> list[Trial]:
    """The candidates in their order, for as long as there is time."""
    entries = (
        (strategy.fleet_candidates(), [])
        if cohort.names
        else (strategy.candidates(), strategy.finalists())
    )
    methods, finalists = (
        [method for method in listed if cohort.suits(method)] for listed in entries
    )
    if len(methods) < len(entries[0]):
        methods += strategy.stand_ins()
        names = ", ".join(dict.fromkeys(method.name for method in methods))
        warnings.append(f"{TOO_LITTLE_HISTORY} for every strategy; only {names} were tried.")
    trials: list[Trial] = []
    shares = np.cumsum([0.0] + [1.0 if m.learns else 0.01 for m in (*methods, *finalists)])
    shares /= shares[-1]
    asked = effort.options.correction
    for index, method in enumerate([*methods, *finalists]):
        if index == len(methods) and not _is_nonlinear(trials):
            break
        if any(trial.method.learns for trial in trials) and effort.expired():
            break
        try:
            # A few candidates that finish are worth more than many that are cut short.
            part = effort.part(shares[index], shares[index + 1], least_share=0.5)
            trained = train(method, cohort.training, cohort.horizon, part)
            trials.append(
                score(method, trained, "none" if asked == "auto" else asked, cohort, part)
            )
        except TrainingError as error:
            if len(methods) == 1:
                raise
            if not effort.ran_out.is_set():
                warnings.append(f"{method.name} was left out. {error}")
    return trials


def _is_nonlinear(trials: list[Trial]) -> bool:
    def is_plain(method: Method) -> bool:
        return not method.learns or (isinstance(method, Direct) and method.is_linear)

    plain = min(trial.error for trial in trials if is_plain(trial.method))
    return any(trial.error + trial.noise_floor < _CLEAR_LEAD * plain for trial in trials)


def corrections(plain: Trial, cohort: Cohort, effort: Effort) -> list[Trial]:
    trials = []
    for kind in LAGS:
        if effort.expired():
            break
        with suppress(TrainingError):
            trials.append(score(plain.method, plain.trained, kind, cohort, effort))
    return trials
