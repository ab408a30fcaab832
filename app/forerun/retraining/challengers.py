"""Challengers: the new models that compete with the live version."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.times import Time, parse_bound
from forerun.registry.loading import Loaded
from forerun.retraining.updates import UpdateInput, read_update
from forerun.training.child import Report
from forerun.training.dataset import TrainingDataset
from forerun.training.history import History, Provenance
from forerun.training.schemas import RetrainingPlan
from forerun_models import FitOptions, FittedModel, ModelError, update

# The error of a challenger that trained only on the readings since a change is multiplied by
# `_HANDICAP + _SHORT_HANDICAP / horizons of readings`. Such a model can win while a change lasts,
# and then fail if the series changes back. The margin began as a guess, and was raised after the
# replay of `air_temperature` in benchmarks/replay.py.
_HANDICAP, _SHORT_HANDICAP = 1.15, 1.0


@dataclass(frozen=True)
class Challenger:
    """`make` runs in the training process. `handicap` multiplies the model's error in a trial."""

    make: Callable[[Report], tuple[FittedModel, Provenance]]
    warnings: list[str]
    handicap: float = 1.0


def without_stuck(dataset: TrainingDataset, base: Loaded) -> TrainingDataset:
    """The dataset with gaps wherever the live version finds that a sensor was stuck."""

    def change(name: str, history: History) -> History:
        profile = base.model.profile(name)
        if history.grid.kind.name != profile.kind.name:
            return history
        values = profile.without_stuck(history.grid.values)
        return replace(history, grid=replace(history.grid, values=values))

    return dataset.each(change)


def updated(
    connection: sa.Connection, located: Row, base: Loaded, until: Time | None
) -> Challenger:
    """The live version, after its Kalman filter has absorbed the new readings up to `until`."""
    given = read_update(connection, located, base, until)
    given = replace(given, values=base.model.profile().without_stuck(given.values))
    return Challenger(partial(_update, base.model, given), given.warnings)


def retrained(
    dataset: TrainingDataset, plan: RetrainingPlan, base: Loaded, threads: int
) -> list[Challenger]:
    """One challenger for each training window. They share the time budget equally."""
    windows, request = _training_windows(dataset, plan, base), dataset.request
    request = request.model_copy(update={"time_budget": request.time_budget / len(windows)})
    options = request.fit_options(request, base.step, threads)
    return [
        Challenger(
            partial(_fit, window, options, base.source.recipe),
            dataset.warnings,
            _HANDICAP + _SHORT_HANDICAP * request.steps / _cells(window) if forgets else 1.0,
        )
        for window, forgets in windows
    ]


def _training_windows(
    dataset: TrainingDataset, plan: RetrainingPlan, base: Loaded
) -> list[tuple[TrainingDataset, bool]]:
    """All the readings, those since the live version's first, and those since the change.

    Each comes with whether it drops the readings before the change. A window is left out if it is
    no shorter than the one before, or too short to train on.
    """
    began = base.source.ends()[0]
    if plan.cause == "retraction":
        # Start where the live version did, since it may have dropped older readings on purpose.
        return [(_since(dataset, began), False)]
    windows, changed = [(dataset, False)], parse_bound(plan.changed, base.step.clock, "")
    for start, forgets in ((began, False), (changed, True)):
        later = dataset if start is None else _since(dataset, start)
        if 0 < _cells(later) < _cells(windows[-1][0]):
            with suppress(ModelError):
                later.check()
                windows.append((later, forgets))
    return windows


def _since(dataset: TrainingDataset, time: int) -> TrainingDataset:
    return dataset.each(
        lambda _, own: own.cropped(own.grid.cell_after(time - 1), len(own.grid.values))
    )


def _cells(dataset: TrainingDataset) -> int:
    return sum(len(history.grid.values) for history in dataset.histories.values())


def _fit(
    dataset: TrainingDataset, options: FitOptions, recipe: dict[str, object] | None, report: Report
) -> tuple[FittedModel, Provenance]:
    model, source = dataset.fit(replace(options, progress=report))
    return model, source.model_copy(update={"recipe": recipe})


def _update(base: FittedModel, given: UpdateInput, _: Report) -> tuple[FittedModel, Provenance]:
    return update(base, given.values, given.new, covariates=given.covariates), given.source
