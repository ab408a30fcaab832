"""Fitting: train on the older readings, score on the newer, then train again on all of them."""

import hashlib
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from forerun_models import calibration, combining
from forerun_models.arrays import Floats, runs_of, thin
from forerun_models.calibration import Calibration
from forerun_models.cycles import main_periods
from forerun_models.effort import Effort, FitOptions
from forerun_models.ensemble import Ensemble, blend
from forerun_models.errors import TrainingError
from forerun_models.gaps import longest_bridged_gap, split_at_gaps
from forerun_models.holdout import Holdout
from forerun_models.limits import MAX_WEIGHTS
from forerun_models.model import FittedModel, Record, Standing, as_series
from forerun_models.outliers import training_spikes
from forerun_models.pipeline import Pipeline
from forerun_models.race import Trial, corrections, race, score, train
from forerun_models.strategy import Method, Strategy
from forerun_models.volatility import Volatility

# The refit has seen the held-out readings. If it still does this much worse on them, it went wrong
# or ran out of time, and the scored model is kept.
_TOLERATED_REFIT = 1.25
# Scoring and saving come after the last epoch, and belong inside the budget too.
_TRAINING_SHARE = 0.95
# Rain or sunlight: this share of the readings is exactly zero, and none is lower.
_RESTING = 0.05


def check_history(strategy: Strategy, values: ArrayLike, horizon: int) -> None:
    """Raise at once what `fit` would raise about these readings, without training."""
    Holdout.split(strategy, as_series(values), horizon)


def fit(
    strategy: Strategy, values: ArrayLike, horizon: int, options: FitOptions | None = None
) -> FittedModel:
    """Train on `values`: a regular series, oldest first, with NaN for a missing reading.

    The metrics come from readings that neither trained nor chose the model that forecast them.
    When the time budget runs out, the best model so far is returned with a warning.
    """
    import scipy.linalg  # noqa: F401  # Loaded first, so that the limit reaches its BLAS too.

    series = as_series(values)
    holdout = Holdout.split(strategy, series, horizon)
    whole = Effort.start(options or FitOptions())
    effort, warnings = whole.part(0, _TRAINING_SHARE), _describe(holdout)
    alone = isinstance(strategy, Method)
    # One BLAS thread: the matrices are small, and the result must not depend on the cores.
    with threadpool_limits(1, user_api="blas"):
        trials = race(strategy, holdout, effort.part(0, 0.6, "holdout"), warnings)
        # A baseline stays what its name says, unless a correction is asked for by name.
        if alone and whole.options.correction == "auto" and trials[0].method.learns:
            trials += corrections(trials[0], holdout, effort.part(0.6, 0.7))
        rule = combining.first_unless_beaten if alone else combining.mix
        choose = partial(rule, floor=trials[0].noise_floor)
        forecasts = np.array([trial.forecasts for trial in trials])
        weights = choose(holdout.actual - forecasts)
        errors, honest = combining.as_it_went(
            holdout.actual - forecasts, holdout.origins, choose, weights
        )
        discord = blend(forecasts, weights)[1]
        volatility = Volatility.fit(
            trials[0].trained.data, holdout.values, holdout.origins, discord
        )
        steps = np.broadcast_to(np.arange(1, horizon + 1), errors.shape)
        several = np.count_nonzero(weights) > 1
        evened = errors / volatility.scales(
            holdout.values, holdout.origins, steps, discord if several else None
        )
        ensemble = _refit(trials, weights, holdout, effort.part(0.7, 1, "refit"), warnings)
        if not alone:
            ensemble = ensemble.without_filters()
        lead = ensemble.members[0]
        seasons = (
            [lead.season]
            if alone
            else main_periods(holdout.real, lead.season, whole.options.periods)
        )
    if effort.ran_out.is_set():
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
    readings = int((~np.isnan(series)).sum())
    spikes = runs_of(np.isnan(holdout.real) & ~np.isnan(series))[0]
    record = Record(
        strategy=strategy.name,
        metrics=holdout.metrics(errors, honest, calibration.coverage_80(evened, holdout.origins)),
        leaderboard=tuple(sorted(standings, key=lambda standing: standing.mae)),
        seasons=tuple(season for season in seasons if season > 1),
        longest_flat=_longest_flat(series),
        rests_at_zero=bool(
            np.nanmin(holdout.real) == 0
            and (series == 0).sum() >= max(_RESTING * readings, 5)
            and np.nanmax(series) > 0
        ),
        spikes=tuple(holdout.values[thin(spikes, 200)].tolist()),
        spike_rate=len(spikes) / readings,
        fingerprint=hashlib.sha256(
            np.where(np.isnan(series), np.nan, series).tobytes()
        ).hexdigest(),
        warnings=(*warnings, *(lead.predictor.notes if alone else ())),
    )
    model = FittedModel(ensemble, volatility, Calibration.fit(evened), record)
    if model.weight_count > MAX_WEIGHTS:
        raise TrainingError(
            f"The model has {model.weight_count:,} weights, and the most is {MAX_WEIGHTS:,}. Use "
            "fewer `lags` or units, or a shorter horizon."
        )
    whole.report(1.0)
    return model


def _refit(
    trials: list[Trial], weights: Floats, holdout: Holdout, effort: Effort, warnings: list[str]
) -> Ensemble:
    """The chosen candidates, trained on all the readings. The cheap ones come first."""
    chosen, members, stale = np.flatnonzero(weights).tolist(), {}, 0.0
    for turn, index in enumerate(chosen):
        part = effort.part(turn / len(chosen), (turn + 1) / len(chosen), least_share=0.5)
        again = _train_again(trials[index], holdout, part)
        members[index] = again or trials[index].pipeline
        stale += 0 if again else weights[index]
    if stale >= 0.5:
        warnings.append(
            "Training again on all the readings gave no better model, so this is the one trained "
            "without the held-out readings."
        )
    chosen.sort(key=lambda index: -weights[index])
    return Ensemble(tuple(members[index] for index in chosen), tuple(weights[chosen].tolist()))


def _train_again(scored: Trial, holdout: Holdout, effort: Effort) -> Pipeline | None:
    method = scored.method.for_refit(scored.pipeline.predictor.method)
    if not (method.learns and effort.expired()):
        with suppress(TrainingError):
            trained = train(method, holdout.values, holdout.horizon, effort)
            refit = score(method, trained, scored.pipeline.corrected_on, holdout, effort)
            if (
                not method.learns
                or refit.error <= _TOLERATED_REFIT * scored.error + scored.noise_floor
            ):
                return refit.pipeline
    return None


def _longest_flat(values: Floats) -> int:
    """The most equal readings in a row, leaving out a run that the series ends on."""
    readings = values[~np.isnan(values)]
    starts, ends = runs_of(readings[1:] == readings[:-1])
    return int((ends - starts)[ends < len(readings) - 1].max(initial=0)) + 1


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
