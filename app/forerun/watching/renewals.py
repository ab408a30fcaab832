"""Runs that renew a model's live version, by training again or by updating its filter."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import ConflictError, InvalidError
from forerun.base.times import Floats, format_time, parse_bound, parse_times
from forerun.registry import versions
from forerun.registry.loading import Loaded, ModelCache
from forerun.series import points
from forerun.training import runs
from forerun.training.child import Report
from forerun.training.history import History, Source, load_history
from forerun.training.request import RunRequest
from forerun.training.shapes import Decision, Renewal
from forerun.training.workflow import Prepared
from forerun.watching.outcomes import steps_between
from forerun.watching.trial import Trial, shortest_trial
from forerun.watching.updates import read_update
from forerun_models import FitOptions, FittedModel, Loss, ModelError, fit, update

_log = logging.getLogger(__name__)
_LONGEST_TRIAL = 10
# A model that forgets the readings before a change can win a short trial by luck, and is then lost
# when the old ways come back. So it must win by this much.
_FORGETTING_HANDICAP = 1.15


@dataclass(frozen=True)
class _Candidate:
    make: Callable[[Report], FittedModel]
    source: Source
    handicap: float = 1.0


def request_like(name: str, loaded: Loaded, **fields: Any) -> RunRequest:
    """The run that made this version, as far as its artifact tells, with no `until`."""
    model, source = loaded.model, loaded.source
    params = model.params if model.strategy == model.chosen_strategy else {}
    recipe = source.recipe or {"strategy": model.strategy, "params": params}
    own = {"model": name, "series": source.series, "horizon": model.horizon, "step": source.step}
    return RunRequest.model_validate(recipe | own | fields)


def prepare(connection: sa.Connection, row: Row, threads: int) -> Prepared:
    """Any run. One that renews nothing is left to `training`."""
    if row.renewal is None:
        return runs.prepare(versions.add_version, connection, row, threads)
    request, renewal = RunRequest.model_validate(row.request), Renewal(**row.renewal)
    seen = points.last_retraction(connection, request.series)
    located, base = versions.open_version(
        connection, ModelCache(), request.model, renewal.base_version
    )
    trial, decision = None, None
    if renewal.cause == "retraction":
        # Where the live version has left an old way of the series behind, so does this one.
        request = request.model_copy(update={"start": base.source.first})
        reason = "The live version trained on retracted readings, so it is replaced with no trial."
        decision = Decision(promoted=True, reason=reason)
    elif renewal.watch is not None:
        request, trial, decision = _hold_back(connection, request, renewal, base)
    if renewal.method == "update":
        values, new, source = read_update(connection, located, base, request.until)
        candidates = [_Candidate(partial(_update, base.model, values, new), source)]
    else:
        candidates = _retrainings(connection, request, renewal, base, threads)

    def keep(connection: sa.Connection, made: tuple[runs.Made, Decision | None]) -> dict[str, Any]:
        (artifact, result), verdict = made
        model = versions.get_model(connection, request.model, lock=True)
        if model.id != located.id:
            raise ConflictError("The model was deleted and made anew during this run.")
        promote = verdict.promoted if verdict else request.promote
        if promote and model.live != renewal.base_version:
            promote, reason = False, f"Version {model.live} went live meanwhile, and stays."
            verdict = verdict and verdict.model_copy(update={"promoted": False, "reason": reason})
            result = result | {"warnings": [*result["warnings"], reason]}
        version = versions.add_version(
            connection, request.model, artifact, promote, row.id, retraction_seen=seen
        )
        _log.info("Run %s made %s version %d", row.id, request.model, version)
        return {
            "version": version,
            "result": result | {"decision": verdict and verdict.model_dump()},
        }

    return Prepared(partial(_renew, candidates, base.model, trial, decision), keep)


def _hold_back(
    connection: sa.Connection, request: RunRequest, renewal: Renewal, base: Loaded
) -> tuple[RunRequest, Trial, Decision]:
    """The request without the newest readings, their trial, and its decision so far."""
    step, shortest = base.step, shortest_trial(request.horizon)
    starts = [base.span()[1], parse_bound(renewal.changed, step.clock, "changed")]
    history = load_history(connection, request, None, step)
    grid, end = history.grid, history.grid.time_at(0)
    new = [int(steps_between(time, end, step.length)) for time in starts if time is not None]
    if min(new[0], len(grid.values)) <= shortest:
        raise InvalidError("Too few readings are newer than the live version to try another on.")
    steps = min(int(np.clip(new[-1] // 4, shortest, _LONGEST_TRIAL * shortest)), new[0] - 1)
    trial = Trial(grid.values, len(grid.values) - steps, history.bounds)
    until = format_time(grid.time_at(-steps) + (step.length - 1) // 2, step.clock)
    decision = Decision(
        promoted=False,
        reason="",
        first=format_time(grid.time_at(1 - steps), step.clock),
        last=format_time(end, step.clock),
        readings=trial.readings,
    )
    return request.model_copy(update={"until": until}), trial, decision


def _retrainings(
    connection: sa.Connection, request: RunRequest, renewal: Renewal, base: Loaded, threads: int
) -> list[_Candidate]:
    """On the whole history, from where the live version began, and from a later change."""
    strategy, step = request.make_strategy(), base.step
    histories = [(load_history(connection, request, strategy, step), 1.0)]
    starts = [(base.source.first, 1.0), (renewal.changed, _FORGETTING_HANDICAP)]
    for start, handicap in starts if renewal.cause != "retraction" else ():
        last = histories[-1][0].source.first
        if start is not None and parse_times([last, start], "times").times.argmax():
            with suppress(InvalidError, ModelError):
                since = request.model_copy(update={"start": start})
                histories.append((load_history(connection, since, strategy, step), handicap))
    shared = request.model_copy(update={"time_budget": request.time_budget / len(histories)})
    return [
        _Candidate(
            partial(_fit, request, history, history.fit_options(shared, request, threads)),
            history.source.model_copy(update={"recipe": base.source.recipe}),
            handicap,
        )
        for history, handicap in histories
    ]


def _fit(request: RunRequest, history: History, options: FitOptions, report: Report) -> FittedModel:
    options = replace(options, progress=report)
    return fit(request.make_strategy(), history.grid.values, request.horizon, options)


def _update(base: FittedModel, values: Floats, new: int, _: Report) -> FittedModel:
    return update(base, values, new)


def _renew(
    candidates: list[_Candidate],
    live: FittedModel,
    trial: Trial | None,
    decision: Decision | None,
    report: Report,
) -> tuple[runs.Made, Decision | None]:
    def progress(turn: int, done: float, loss: Loss | None) -> None:
        report((turn + done) / len(candidates), loss)

    made = [(each.make(partial(progress, turn)), each) for turn, each in enumerate(candidates)]
    if trial is None or decision is None:
        return runs.packed(made[0][0], made[0][1].source), decision
    to_beat, errors = trial.error(live), [trial.error(model) for model, _ in made]
    best = int(np.argmin([e * each.handicap for e, each in zip(errors, candidates, strict=True)]))
    (model, chosen), error = made[best], errors[best]
    promoted = error * chosen.handicap < to_beat
    reason = (
        f"Its mean error in the trial was {error:.4g}, and the live version's was {to_beat:.4g}."
    )
    if not promoted and error < to_beat:
        reason += " That is too small a gain to forget the readings before the change."
    figures = {"promoted": promoted, "reason": reason, "live_mae": to_beat, "new_mae": error}
    return runs.packed(model, chosen.source), decision.model_copy(update=figures)
