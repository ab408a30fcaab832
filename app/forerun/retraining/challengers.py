"""The models that a plan makes, and the readings that are kept from them for their trial."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from forerun.base.errors import InvalidError
from forerun.base.times import parse_bound
from forerun.registry.loading import Loaded
from forerun.retraining.trial import PromotionTrial, shortest_trial
from forerun.training.child import Report
from forerun.training.dataset import TrainingDataset
from forerun.training.history import History, Source
from forerun.training.schemas import RetrainingPlan
from forerun_models import FitOptions, FittedModel, ModelError

_LONGEST_TRIAL = 10
# A model that forgets the readings before a change can win a trial in a passing spell, and is lost
# when the old ways come back. So its error counts this much more, and more again the fewer horizons
# of readings it has.
_FORGETTING, _FOR_ONE_HORIZON = 1.15, 1.0


@dataclass(frozen=True)
class Challenger:
    make: Callable[[Report], tuple[FittedModel, Source]]
    handicap: float = 1.0


def unstuck(dataset: TrainingDataset, base: Loaded) -> TrainingDataset:
    def change(name: str, history: History) -> History:
        values = base.model.profile(name).without_stuck(history.grid.values)
        return replace(history, grid=replace(history.grid, values=values))

    return dataset.each(change)


def hold_back(
    dataset: TrainingDataset, plan: RetrainingPlan, base: Loaded
) -> tuple[TrainingDataset, PromotionTrial]:
    """The dataset without its newest readings, none of which the live version trained on."""
    shortest, spans = shortest_trial(base.model.horizon), base.source.spans()
    changed, starts = parse_bound(plan.changed, base.step.clock, "changed"), {}
    for name, history in dataset.histories.items():
        grid = history.grid
        new = len(grid.values) - (grid.cell_after(spans[name].ends()[1]) if name in spans else 0)
        since = new if changed is None else len(grid.values) - grid.cell_after(changed)
        if name in spans and new > shortest:
            steps = int(np.clip(since // 4, shortest, min(_LONGEST_TRIAL * shortest, new - 1)))
            starts[name] = len(grid.values) - steps
    if not starts:
        raise InvalidError("Too few readings are newer than the live version to try another on.")
    before = dataset.each(lambda name, own: own.cropped(0, starts[name]) if name in starts else own)
    return before, PromotionTrial({name: dataset.histories[name] for name in starts}, starts)


def since(dataset: TrainingDataset, time: int) -> TrainingDataset:
    """Without the readings before `time`."""
    return dataset.each(
        lambda _, own: own.cropped(own.grid.cell_after(time - 1), len(own.grid.values))
    )


def retrainings(
    dataset: TrainingDataset, plan: RetrainingPlan, base: Loaded, threads: int
) -> list[Challenger]:
    """On the whole history, from where the live version began, and from a later change."""
    began = base.source.ends()[0]
    if plan.cause == "retraction":
        # Where the live version has left an old way of the series behind, so does this one.
        options = [(since(dataset, began), False)]
    else:
        options = [(dataset, False)]
        for start, forgets in (
            (began, False),
            (parse_bound(plan.changed, base.step.clock, ""), True),
        ):
            later = dataset if start is None else since(dataset, start)
            if 0 < _cells(later) < _cells(options[-1][0]):
                with suppress(ModelError):
                    later.check()
                    options.append((later, forgets))
    request = dataset.request
    request = request.model_copy(update={"time_budget": request.time_budget / len(options)})
    how = request.fit_options(request, base.step, threads)
    return [
        Challenger(
            partial(_fit, own, how, base.source.recipe),
            _FORGETTING + _FOR_ONE_HORIZON * request.horizon / _cells(own) if forgets else 1.0,
        )
        for own, forgets in options
    ]


def _cells(dataset: TrainingDataset) -> int:
    return sum(len(history.grid.values) for history in dataset.histories.values())


def _fit(
    dataset: TrainingDataset, options: FitOptions, recipe: dict[str, object] | None, report: Report
) -> tuple[FittedModel, Source]:
    model, source = dataset.fit(replace(options, progress=report))
    return model, source.model_copy(update={"recipe": recipe})
