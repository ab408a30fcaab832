"""Runs that renew a model's live version, by training again or by updating its filter."""

import logging
from functools import partial
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import ConflictError
from forerun.base.times import Floats, format_time
from forerun.registry import versions
from forerun.registry.loading import Loaded, ModelCache
from forerun.retraining import challengers
from forerun.retraining.challengers import Challenger
from forerun.retraining.trial import PromotionTrial
from forerun.retraining.updates import read_update
from forerun.series import points
from forerun.training import runs
from forerun.training.child import Report
from forerun.training.dataset import load_dataset
from forerun.training.history import Source
from forerun.training.request import RunRequest
from forerun.training.schemas import Decision, RetrainingPlan
from forerun.training.workflow import Prepared
from forerun_models import FittedModel, Loss, update

_log = logging.getLogger(__name__)
_SPOILED = Decision(
    promoted=True,
    reason="The live version trained on retracted readings, so it is replaced with no trial.",
)


def request_like(name: str, loaded: Loaded, **fields: Any) -> RunRequest:
    """The run that made this version, as far as its artifact tells, with no `until`."""
    model, source = loaded.model, loaded.source
    params = model.params if model.strategy == model.chosen_strategy else {}
    recipe = source.recipe or {"strategy": model.strategy, "params": params}
    own = source.model_dump(include={"step", "past_covariates", "future_covariates", "calendar"})
    own |= {"model": name, "horizon": model.horizon}
    return RunRequest.model_validate({"series": list(source.spans())} | recipe | own | fields)


def prepare(connection: sa.Connection, row: Row, threads: int) -> Prepared:
    """Any run. One that renews nothing is left to `training`."""
    if row.renewal is None:
        return runs.prepare(versions.add_version, connection, row, threads)
    request, plan = RunRequest.model_validate(row.request), RetrainingPlan(**row.renewal)
    seen = points.last_retractions(connection)
    located, base = versions.open_version(
        connection, ModelCache(), request.model, plan.base_version
    )
    trial, until, entries = None, request.until, []
    if plan.watch is not None:
        dataset = challengers.unstuck(load_dataset(connection, request, base.step), base)
        if plan.cause != "retraction":
            dataset, trial = challengers.hold_back(dataset, plan, base)
        if plan.method == "retrain":
            entries = challengers.retrainings(dataset, plan, base, threads)
        else:
            until = dataset.histories[base.source.series].source.last
    if plan.method == "update":
        values, new, source = read_update(connection, located, base, until)
        values = base.model.profile().without_stuck(values)
        entries = [Challenger(partial(_update, base.model, values, new, source))]

    def store(connection: sa.Connection, made: tuple[runs.Made, Decision | None]) -> dict[str, Any]:
        (artifact, result), decision = made
        decision = _SPOILED if plan.cause == "retraction" else decision
        model = versions.get_model(connection, request.model, lock=True)
        if model.id != located.id:
            raise ConflictError("The model was deleted and made anew during this run.")
        promote = decision.promoted if decision else request.promote
        if promote and model.live != plan.base_version:
            promote, reason = False, f"Version {model.live} went live meanwhile, and stays."
            decision = decision and decision.model_copy(
                update={"promoted": False, "reason": reason}
            )
            result = result | {"warnings": [*result["warnings"], reason]}
        version = versions.add_version(
            connection, request.model, artifact, promote, row.id, retractions_seen=seen
        )
        _log.info("Run %s made %s version %d", row.id, request.model, version)
        return {"version": version, "result": result | {"decision": decision and dict(decision)}}

    return Prepared(partial(_renew, entries, base.model, trial), store)


def _update(
    base: FittedModel, values: Floats, new: int, source: Source, _: Report
) -> tuple[FittedModel, Source]:
    return update(base, values, new), source


def _renew(
    entries: list[Challenger], live: FittedModel, trial: PromotionTrial | None, report: Report
) -> tuple[runs.Made, Decision | None]:
    def progress(turn: int, done: float, loss: Loss | None) -> None:
        report((turn + done) / len(entries), loss)

    made = [entry.make(partial(progress, turn)) for turn, entry in enumerate(entries)]
    if trial is None:
        return runs.packed(*made[0]), None
    to_beat, errors = trial.errors(live), np.array([trial.errors(model) for model, _ in made])
    handicaps = np.array([entry.handicap for entry in entries])
    # One that forgets must also have won in each half of the trial.
    steady = (handicaps == 1) | (errors[:, :2] < to_beat[:2]).all(axis=1)
    counted = np.where(steady, handicaps * errors[:, 2], np.inf)
    best = int(np.argmin(counted))
    promoted, error = bool(counted[best] < to_beat[2]), float(errors[best, 2])
    reason = f"Its error in the trial was {error:.4g}, and the live version's was {to_beat[2]:.4g}."
    if not promoted and error < to_beat[2]:
        reason += " That is too small a gain to forget the readings before the change."
    grids = [(history.grid, trial.starts[name]) for name, history in trial.histories.items()]
    clock = grids[0][0].step.clock
    decision = Decision(
        promoted=promoted,
        reason=reason,
        live_mae=to_beat[2],
        new_mae=error,
        first=format_time(
            min(grid.time_at(start + 1 - len(grid.values)) for grid, start in grids), clock
        ),
        last=format_time(max(grid.time_at(0) for grid, _ in grids), clock),
        readings=trial.readings,
    )
    return runs.packed(*made[best]), decision
