"""A run of a watch with no model: train on one series, and keep that if it beats a quick model.

Both are fitted to the same older readings, and both forecast the same newer ones.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import InvalidError, quote
from forerun.base.times import Floats, Ints, format_time
from forerun.registry import versions
from forerun.retraining.trial import shortest_trial, trial_length
from forerun.series import points
from forerun.training import runs
from forerun.training.child import Report
from forerun.training.dataset import TrainingDataset, load_dataset
from forerun.training.history import History
from forerun.training.repository import step_of
from forerun.training.request import RunRequest
from forerun.training.schemas import Decision
from forerun.training.workflow import Prepared
from forerun_models import MAX_MAGNITUDE, Case, FitOptions, FittedModel, fit_quick

# Besides the trial, training needs this many horizons and this many steps. Both are guesses.
_MIN_HORIZONS, _MIN_STEPS = 4, 100
# The trained model's loss must be under this share of the quick one's. A smaller gain often comes
# by chance, and is not worth a larger and slower model. It is a guess.
_CLEAR_GAIN = 0.95
# The forecasts in a trial. It bounds the time.
_ORIGINS = 60
# Alerts come from the whole distribution, so the trial scores the band as well as the median.
_LEVELS = (0.1, 0.5, 0.9)


def cells_needed(horizon: int) -> int:
    """The shortest history, in steps, for which a run is worth starting."""
    return shortest_trial(horizon) + max(_MIN_HORIZONS * horizon, _MIN_STEPS)


def prepare(connection: sa.Connection, row: Row, threads: int) -> Prepared:
    request, seen = RunRequest.model_validate(row.request), points.last_retractions(connection)
    dataset = load_dataset(connection, request, step_of(row))
    [(name, history)] = dataset.histories.items()
    # The trial is counted in cells that have a reading, so that a gap cannot use it up.
    filled = np.flatnonzero(~np.isnan(history.grid.values))
    length = trial_length(len(filled), shortest_trial(request.steps))
    if len(filled) <= length:
        raise InvalidError(f"The series {quote(name)} has too few readings for a trial.")
    tried = filled[-length - 1 :]
    older = dataset.each(lambda _, own: own.cropped(0, int(tried[0]) + 1))

    def store(connection: sa.Connection, made: tuple[bytes | None, Any]) -> dict[str, Any]:
        artifact, result = made
        version = artifact and versions.add_version(
            connection, request.model, artifact, False, row.id, retractions_seen=seen
        )
        return {"version": version, "result": result}

    options = request.fit_options(request, dataset.step, threads)
    return Prepared(partial(_train_and_compare, older, history, tried, options), store)


def _train_and_compare(
    older: TrainingDataset, whole: History, tried: Ints, options: FitOptions, report: Report
) -> tuple[bytes | None, dict[str, Any]]:
    """Runs in the training process. Of a model that lost, no artifact and no metrics are kept."""
    [history] = older.histories.values()
    model, source = older.fit(replace(options, progress=report))
    quick = fit_quick(
        history.grid.values,
        model.horizon,
        FitOptions(periods=options.periods),
        covariates=history.covariates,
        kind=history.grid.kind,
    )
    decision = _decide(model, quick, whole, tried)
    source = source.model_copy(update={"recipe": older.request.recipe()})
    artifact, result = runs.packed(model, source, older.warnings)
    result |= {"decision": dict(decision)}
    return (artifact, result) if decision.promoted else (None, result | {"metrics": None})


def _decide(trained: FittedModel, quick: FittedModel, history: History, tried: Ints) -> Decision:
    """`tried` has the last cell that the models saw, and then each later one with a reading.

    The trained model must also win each half of the trial, so that a brief gain is not enough.
    """
    grid, horizon = history.grid, trained.horizon
    origins = tried[:-1][np.diff(tried) <= horizon]
    if len(origins) < 2:
        raise InvalidError("The newest readings are too far apart for a trial.")
    origins = origins[:: -(-len(origins) // _ORIGINS)]
    (new_mae, new), (quick_mae, old) = (
        _errors(model, history, origins, horizon) for model in (trained, quick)
    )
    halves = np.array_split(new - old, 2)
    wins = new.mean() < _CLEAR_GAIN * old.mean() and all(half.mean() < 0 for half in halves)
    promoted = bool(wins and new_mae < quick_mae)
    outcome = "It takes over." if promoted else "That is no clear gain, so it is not kept."
    return Decision(
        promoted=promoted,
        reason=f"Its quantile loss in the trial was {new.mean():.4g}, and a quick model's was "
        f"{old.mean():.4g}. {outcome}",
        live_mae=quick_mae,
        new_mae=new_mae,
        first=format_time(grid.time_at(int(tried[1]) + 1 - len(grid.values)), grid.step.clock),
        last=format_time(grid.time_at(0), grid.step.clock),
        readings=len(tried) - 1,
    )


def _errors(
    model: FittedModel, history: History, origins: Ints, horizon: int
) -> tuple[float, Floats]:
    """The mean absolute error, and each origin's mean pinball loss.

    The library's `evaluate` will not do, since a quick model's own horizon may be a shorter one.
    """
    grid = history.grid
    case = Case(grid.values, None, origins, history.covariates, history.bounds, wears=history.wears)
    made = model.forecast_many([case], horizon, quantiles=_LEVELS)
    padded = np.append(grid.values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), np.full(horizon, np.nan))
    actual = grid.kind.near(padded[origins[:, None] + np.arange(1, horizon + 1)], made.values)
    misses = [(level, actual - band) for level, band in made.quantiles.items()]
    pinball = np.mean([np.maximum(level * miss, (level - 1) * miss) for level, miss in misses], 0)
    return float(np.nanmean(np.abs(actual - made.values))), np.nanmean(pinball, axis=1)
