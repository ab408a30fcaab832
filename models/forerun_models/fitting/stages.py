"""Fitting: train on the older readings, score on the newer, then train again on all of them."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from forerun_models.base.arrays import Floats, as_series
from forerun_models.base.budget import Budget
from forerun_models.base.errors import ParameterError, TrainingError
from forerun_models.base.options import FitOptions
from forerun_models.base.sizes import MAX_WEIGHTS
from forerun_models.covariates.signals import Covariates
from forerun_models.fitting import combining
from forerun_models.fitting.adjusting import Adjusted
from forerun_models.fitting.assessment import assess
from forerun_models.fitting.describing import describe, habits
from forerun_models.fitting.panel import Panel
from forerun_models.fitting.selection import Trial, corrections, race, score, train
from forerun_models.learning.contract import Method, Strategy
from forerun_models.model.ensemble import Ensemble, blend
from forerun_models.model.fitted import FittedModel, Record, Standing
from forerun_models.model.pipeline import Pipeline
from forerun_models.strategies import STRATEGIES
from forerun_models.transforms.cycles import main_periods

# The refit has seen the held-out readings. If it still does this much worse on them, it went wrong
# or ran out of time, and the scored model is kept.
_TOLERATED_REFIT = 1.25
# Scoring and saving come after the last epoch, and belong inside the budget too.
_TRAINING_SHARE = 0.95

Values = ArrayLike | Mapping[str, ArrayLike]
Given = Covariates | Mapping[str, Covariates] | None


def check_history(
    strategy: Strategy, values: Values, horizon: int, covariates: Given = None
) -> None:
    """Raise at once what `fit` would raise about these readings, without training."""
    _gather(strategy, values, horizon, covariates, ())


def _gather(
    strategy: Strategy, values: Values, horizon: int, given: Given, periods: tuple[int, ...]
) -> Panel:
    if given and not strategy.takes_covariates:
        able = ", ".join(name for name, kind in STRATEGIES.items() if kind.takes_covariates)
        raise ParameterError(
            f"{strategy.name} cannot use covariates or the calendar. These can: {able}."
        )
    if isinstance(values, Mapping):
        fleet = {name: as_series(row) for name, row in values.items()}
        each = dict.fromkeys(fleet, given) if isinstance(given, Covariates) else given or {}
        return Panel.of_fleet(strategy, fleet, horizon, each, periods)
    if isinstance(given, Mapping):
        raise ParameterError("One series takes one `Covariates`.")
    return Panel.of_one(strategy, as_series(values), horizon, given or Covariates())


def fit(
    strategy: Strategy,
    values: Values,
    horizon: int,
    options: FitOptions | None = None,
    *,
    covariates: Given = None,
) -> FittedModel:
    """Train on `values`: a regular series, oldest first, with NaN for a missing reading. Or on a
    fleet of them by name, whose `covariates` are shared, or by name too.

    The metrics come from readings that neither trained nor chose the model that forecast them.
    When the time budget runs out, the best model so far is returned with a warning.
    """
    import scipy.linalg  # noqa: F401  # Loaded first, so that the limit reaches its BLAS too.

    whole = Budget.start(options or FitOptions())
    raw = _gather(strategy, values, horizon, covariates, whole.options.periods)
    budget, warnings = whole.part(0, _TRAINING_SHARE), describe(raw)
    alone = isinstance(strategy, Method)
    # One BLAS thread: the matrices are small, and the result must not depend on the cores.
    with threadpool_limits(1, user_api="blas"):
        seen = Adjusted.fit(raw, budget.part(0, 0, least_share=0.12), whole=False)
        trials = race(strategy, seen.panel, budget.part(0, 0.6, "holdout"), warnings)
        # A baseline stays what its name says, unless a correction is asked for by name.
        if alone and whole.options.correction == "auto" and trials[0].method.learns:
            trials += corrections(trials[0], seen.panel, budget.part(0.6, 0.7))
        weights, errors, honest, discord = _combine(trials, seen.panel, alone)
        used = np.flatnonzero(weights)
        scored = Ensemble(tuple(trials[n].pipeline for n in used), tuple(weights[used].tolist()))
        errors = seen.with_leads(scored, whole=False).corrected(errors)
        found = assess(raw, seen.panel, trials[0].trained.data, errors, discord, honest)
        seen = Adjusted.fit(raw, budget.part(0.7, 0.7, least_share=0.25), whole=True, before=seen)
        ensemble = _refit(trials, weights, seen.panel, budget.part(0.7, 1, "refit"), warnings)
        influence = seen.with_leads(ensemble, whole=True).influence
        if not alone or influence or raw.names:
            ensemble = ensemble.without_filters()
        lead, seasons = ensemble.members[0], [float(ensemble.members[0].season)]
        if not (alone or raw.names):
            seasons = main_periods(raw.parts[0].real, lead.season, whole.options.periods)
    if influence and not (influence.effect.any() or influence.leads.any()):
        warnings.append(
            "The covariates did not help to forecast these readings, and have no effect."
        )
    if budget.ran_out.is_set():
        warnings.append(
            "The time budget ended training early, and the best model so far was kept. A larger "
            "`time_budget` may give a better one."
        )
    standings = [
        Standing(
            strategy=t.method.name,
            params=t.method.model_dump(mode="json", exclude_defaults=True),
            correction=t.pipeline.corrected_on,
            mae=t.error,
            weight=weight,
        )
        for t, weight in zip(trials, weights.tolist(), strict=True)
    ]
    record = Record(
        strategy=strategy.name,
        metrics=found.metrics,
        leaderboard=tuple(sorted(standings, key=lambda standing: standing.mae)),
        seasons=tuple(season for season in seasons if season > 1),
        warnings=(*warnings, *(lead.predictor.notes if alone else ())),
        **habits(raw),
    )
    model = FittedModel(
        ensemble, found.volatility, found.calibration, record, found.fleet, influence
    )
    if model.weight_count > MAX_WEIGHTS:
        raise TrainingError(
            f"The model has {model.weight_count:,} weights, and the most is {MAX_WEIGHTS:,}. Use "
            "fewer `lags` or units, or a shorter horizon."
        )
    whole.report(1.0)
    return model


def _combine(trials: list[Trial], panel: Panel, alone: bool) -> tuple[Floats, Floats, int, Floats]:
    """The weights, their errors, the first origin at which those are honest, and the discord."""
    rule = combining.first_unless_beaten if alone else combining.mix
    choose = partial(rule, floor=trials[0].noise_floor)
    forecasts = np.array([trial.forecasts for trial in trials])
    evened = panel.evened(panel.actual - forecasts)
    weights = choose(evened)
    errors, honest = combining.as_it_went(evened, panel.times, choose, weights)
    errors /= panel.evened(np.ones((len(errors), 1)))
    several = np.count_nonzero(weights) > 1
    return weights, errors, honest, blend(forecasts, weights)[1] * several


def _refit(
    trials: list[Trial], weights: Floats, panel: Panel, budget: Budget, warnings: list[str]
) -> Ensemble:
    """The chosen candidates, trained on all the readings. The cheap ones come first."""
    chosen, members, stale = np.flatnonzero(weights).tolist(), {}, 0.0
    for turn, index in enumerate(chosen):
        part = budget.part(turn / len(chosen), (turn + 1) / len(chosen), least_share=0.5)
        again = _train_again(trials[index], panel, part)
        members[index] = again or trials[index].pipeline
        stale += 0 if again else weights[index]
    if stale >= 0.5:
        warnings.append(
            "Training again on all the readings gave no better model, so this is the one trained "
            "without the held-out readings."
        )
    chosen.sort(key=lambda index: -weights[index])
    return Ensemble(tuple(members[index] for index in chosen), tuple(weights[chosen].tolist()))


def _train_again(scored: Trial, panel: Panel, budget: Budget) -> Pipeline | None:
    method = scored.method.for_refit(scored.pipeline.predictor.method)
    if not (method.learns and budget.expired()):
        with suppress(TrainingError):
            trained = train(method, panel.values, panel.horizon, budget)
            refit = score(method, trained, scored.pipeline.corrected_on, panel, budget)
            if (
                not method.learns
                or refit.error <= _TOLERATED_REFIT * scored.error + scored.noise_floor
            ):
                return refit.pipeline
    return None
