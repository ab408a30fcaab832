"""The trial of a new version against the live one, on readings that neither trained on."""

from dataclasses import dataclass

import numpy as np

from forerun.base.errors import InvalidError
from forerun.base.times import format_time, parse_bound
from forerun.registry.loading import Loaded
from forerun.training.dataset import TrainingDataset
from forerun.training.history import History
from forerun.training.schemas import Decision, RetrainingPlan
from forerun_models import Case, Evaluation, FittedModel, evaluate

# A trial lasts at least this many horizons, and at least this many steps. Both are guesses.
_MIN_HORIZONS, _MIN_STEPS = 2, 24
# A trial takes one part in this many of the steps since the series changed, up to a multiple of
# the shortest trial. The rest is left to train on. Both are guesses.
_PARTS, _MAX_MULTIPLE = 4, 10


def shortest_trial(horizon: int) -> int:
    """The fewest steps on which two versions are compared."""
    return max(_MIN_HORIZONS * horizon, _MIN_STEPS)


def trial_length(steps: int, shortest: int) -> int:
    """How many of so many steps are held back for a trial."""
    return int(np.clip(steps // _PARTS, shortest, _MAX_MULTIPLE * shortest))


@dataclass(frozen=True)
class PromotionTrial:
    """A backtest that decides whether a challenger replaces the live version.

    `starts` has, for each series, the index of the first cell that is scored.
    """

    histories: dict[str, History]
    starts: dict[str, int]

    def decide(
        self, live: FittedModel, challengers: list[FittedModel], handicaps: list[float]
    ) -> tuple[int, Decision]:
        """The index of the best challenger, and whether it goes live.

        Each challenger's error is multiplied by its handicap before it is compared.
        """
        to_beat, errors = self._errors(live), [self._errors(model) for model in challengers]
        counted = [_handicapped(*pair, to_beat) for pair in zip(errors, handicaps, strict=True)]
        best = int(np.argmin(counted))
        promoted, error = bool(counted[best] < to_beat.overall), float(errors[best].overall)
        reason = (
            f"Its error in the trial was {error:.4g}, and the live version's was "
            f"{to_beat.overall:.4g}."
        )
        if not promoted and error < to_beat.overall:
            reason += " That is too small a gain to forget the readings before the change."
        grids = [(history.grid, self.starts[name]) for name, history in self.histories.items()]
        clock = grids[0][0].step.clock
        first = min(grid.time_at(start + 1 - len(grid.values)) for grid, start in grids)
        return best, Decision(
            promoted=promoted,
            reason=reason,
            live_mae=to_beat.overall,
            new_mae=error,
            first=format_time(first, clock),
            last=format_time(max(grid.time_at(0) for grid, _ in grids), clock),
            readings=sum(int((~np.isnan(grid.values[start:])).sum()) for grid, start in grids),
        )

    def _errors(self, model: FittedModel) -> Evaluation:
        return evaluate(model, [(self._case(name), start) for name, start in self.starts.items()])

    def _case(self, name: str) -> Case:
        history = self.histories[name]
        values, given = history.grid.values, history.covariates
        return Case(values, name, None, given, history.bounds, wears=history.wears)


def _handicapped(errors: Evaluation, handicap: float, live: Evaluation) -> float:
    """A challenger with a handicap must also win each half, so that a brief gain is not enough."""
    wins_both = errors.first_half < live.first_half and errors.second_half < live.second_half
    return handicap * errors.overall if handicap == 1 or wins_both else np.inf


def _keeps_kind(name: str, history: History, base: Loaded) -> bool:
    """Errors can be compared only on a series that both versions read as the same kind."""
    return name in base.kinds and base.kinds[name].name == history.grid.kind.name


def has_only_new_kinds(dataset: TrainingDataset, base: Loaded) -> bool:
    """Whether every series that the live version knows is now of another kind."""
    known = [(name, own) for name, own in dataset.histories.items() if name in base.kinds]
    return bool(known) and not any(_keeps_kind(name, own, base) for name, own in known)


def hold_back(
    dataset: TrainingDataset, plan: RetrainingPlan, base: Loaded
) -> tuple[TrainingDataset, PromotionTrial]:
    """Split the newest readings off for a trial. The live version trained on none of them."""
    shortest, spans = shortest_trial(base.model.horizon), base.source.spans()
    changed, starts = parse_bound(plan.changed, base.step.clock, "changed"), {}
    for name, history in dataset.histories.items():
        grid = history.grid
        new = len(grid.values) - (grid.cell_after(spans[name].ends()[1]) if name in spans else 0)
        since = new if changed is None else len(grid.values) - grid.cell_after(changed)
        if _keeps_kind(name, history, base) and new > shortest:
            starts[name] = len(grid.values) - min(trial_length(since, shortest), new - 1)
    if not starts:
        raise InvalidError("Too few readings are newer than the live version to try another on.")
    before = dataset.each(lambda name, own: own.cropped(0, starts[name]) if name in starts else own)
    return before, PromotionTrial({name: dataset.histories[name] for name in starts}, starts)
