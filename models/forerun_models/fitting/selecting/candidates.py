"""Training candidates without the held-out readings, and forecasting those with each."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.base.budget import Budget
from forerun_models.base.errors import TrainingError
from forerun_models.fitting.panel import Panel
from forerun_models.learning.contract import Direct, Method, Strategy
from forerun_models.learning.embedding import nonlinear_lags
from forerun_models.model.correction import MOST_LAGS, Choice, Correction
from forerun_models.model.pipeline import Pipeline
from forerun_models.series.examples import Examples
from forerun_models.series.gaps import longest_bridged_gap
from forerun_models.series.outliers import training_shifts, training_spikes
from forerun_models.series.scaling import Scaler
from forerun_models.series.seasons import common_season

# Train the finalists only if some candidate has less than this share of the best linear one's
# error, because they are slow and gain only on a nonlinear series. A guess.
_NONLINEAR_MARGIN = 0.9


@dataclass(frozen=True)
class Trained:
    """A primary model, and the examples that it learned from."""

    pipeline: Pipeline
    data: Examples

    def corrected(self, kind: Choice, budget: Budget) -> Pipeline:
        if kind == "none":
            return self.pipeline
        primary = self.pipeline.predictor
        with np.errstate(all="ignore"):
            secondary = Correction.fit(kind, primary.method, primary.weights, self.data, budget)
        return replace(self.pipeline, correction=secondary)


@dataclass(frozen=True)
class Candidate:
    """A trained method, with its `forecasts` of the held-out readings and their mean `error`."""

    method: Method
    trained: Trained
    pipeline: Pipeline
    forecasts: Floats
    error: float

    @property
    def noise_floor(self) -> float:
        """An error this small is only rounding."""
        return 1e-6 * self.pipeline.scaler.scale


def train(method: Method, series: list[Floats], horizon: int, budget: Budget) -> Trained:
    """One fit on all the readings of all the `series`."""
    real = [np.where(training_spikes(values), np.nan, values) for values in series]
    if not method.is_baseline:
        real = [values + training_shifts(values) for values in real]
    scaler = Scaler.fit(np.concatenate(real), method.scaled_by())
    scaled = [scaler.apply(values) for values in real]
    season = common_season(scaled, budget.options.periods)
    data = Examples.join([Examples.build(row, horizon, season, scaler.scale) for row in scaled])
    gap = int(np.median([longest_bridged_gap(horizon, row) for row in scaled]))
    return Trained(Pipeline(method.fit(data, budget), scaler, horizon, season, gap), data)


def score(
    method: Method, trained: Trained, kind: Choice, panel: Panel, budget: Budget
) -> Candidate:
    pipeline = trained.corrected(kind, budget)
    forecasts = panel.forecasts(pipeline)
    error = panel.error(forecasts)
    if math.isinf(error):
        raise TrainingError(f"Training {method.name} diverged: its forecasts are not finite.")
    return Candidate(method, trained, pipeline, forecasts, error)


def lacks_history(strategy: Strategy, panel: Panel) -> bool:
    """Whether there are too few readings for some of the strategy's candidates."""
    listed = strategy.fleet_candidates() if panel.names else strategy.candidates()
    return not all(map(panel.suits, listed))


def train_candidates(
    strategy: Strategy, panel: Panel, budget: Budget, warnings: list[str]
) -> list[Candidate]:
    """The candidates in their order, for as long as there is time."""
    entries = (
        (strategy.fleet_candidates(), [])
        if panel.names
        else (strategy.candidates(), strategy.finalists())
    )
    methods, finalists = (
        [method for method in listed if panel.suits(method)] for listed in entries
    )
    if lacks_history(strategy, panel):
        methods += strategy.stand_ins()
        names = ", ".join(dict.fromkeys(method.name for method in methods))
        warnings.append(f"There is too little history for every strategy; only {names} were tried.")
    candidates: list[Candidate] = []
    shares = np.cumsum([0.0] + [1.0 if m.learns else 0.01 for m in (*methods, *finalists)])
    shares /= shares[-1]
    asked = budget.options.correction
    for index, method in enumerate([*methods, *finalists]):
        if index == len(methods) and not _is_nonlinear(candidates, panel):
            break
        if any(candidate.method.learns for candidate in candidates) and budget.expired():
            break
        try:
            # Each may take half of the time left, because a few finished candidates are worth more
            # than many that are cut short.
            part = budget.part(shares[index], shares[index + 1], least_share=0.5)
            trained = train(method, panel.training, panel.horizon, part)
            candidates.append(
                score(method, trained, "none" if asked == "auto" else asked, panel, part)
            )
        except TrainingError as error:
            if len(methods) == 1:
                raise
            if not budget.ran_out.is_set():
                warnings.append(f"{method.name} was left out. {error}")
    return candidates


def _is_nonlinear(candidates: list[Candidate], panel: Panel) -> bool:
    """Whether neighbours beat a linear fit in the training readings, or a nonlinear candidate
    clearly wins on the earlier held-out ones. The later ones are left to score the choice."""
    if nonlinear_lags(candidates[-1].trained.data):
        return True

    def is_plain(method: Method) -> bool:
        return not method.learns or (isinstance(method, Direct) and method.is_linear)

    known = panel.known_before(len(panel.times) // 2) & ~np.isnan(panel.actual)
    if not known.any():
        return False
    errors = np.array([np.abs(panel.errors(each.forecasts)[known]).mean() for each in candidates])
    plain = errors[[is_plain(candidate.method) for candidate in candidates]].min()
    return bool(errors.min() + candidates[0].noise_floor < _NONLINEAR_MARGIN * plain)


def with_corrections(candidates: list[Candidate], panel: Panel, budget: Budget) -> list[Candidate]:
    """A single method's one candidate, and then the same with each correction.

    A baseline is corrected only on request, so that it stays what its name says.
    """
    able = [each for each in candidates if each.method.may_need_correction()][:1]
    corrected = []
    for plain, kind in product(able, MOST_LAGS):
        if not budget.expired():
            with suppress(TrainingError):
                corrected.append(score(plain.method, plain.trained, kind, panel, budget))
    return candidates + corrected
