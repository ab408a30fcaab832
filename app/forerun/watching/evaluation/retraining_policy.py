"""The retraining policy: when a watch starts a run to retrain or update its model."""

from dataclasses import dataclass
from statistics import median_low
from typing import Literal

import sqlalchemy as sa
from pydantic import ValidationError

from forerun.base.database import Row
from forerun.base.errors import UnavailableError
from forerun.base.times import format_time
from forerun.registry.loading import Loaded
from forerun.retraining.jobs import request_like
from forerun.retraining.trial import shortest_trial
from forerun.training.repository import UNFINISHED
from forerun.training.runs import runs
from forerun.training.schemas import Cause, RetrainingPlan
from forerun.watching.evaluation.series import SeriesEvaluation
from forerun.watching.limits import length_of
from forerun.watching.schemas import Retraining
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.state import Health, RetrainingState
from forerun_models import ModelError, check_update

# The numbers below are guesses. benchmarks/replay.py measures the policy as a whole. A length "in
# trials" is a multiple of `shortest_trial`.

# The first retraining comes this many trials and steps after a change, so that there are enough
# readings since the change to train on them alone.
_FIRST_TRY_TRIALS, _FIRST_TRY_STEPS = 3, 16
# Each further retraining waits for this many times as many steps since the change.
_BACKOFF = 1.6
# Retraining goes on until the live version has trained on this many trials after the change. The
# first number is for a version that has only those readings, the second for one with older ones.
_ENOUGH_ALONE, _ENOUGH_WITH_OLDER = 40, 5
# Lost accuracy counts as a new change if errors were normal this many trials after the last one.
_NEW_CHANGE_TRIALS = 2
# A fleet has lost accuracy when this share of its series have.
_LOST_SHARE = 0.25


def health_of(made: SeriesEvaluation) -> Health:
    snapshot, accuracy = made.snapshot, made.review.score.accuracy
    trained_until = snapshot.loaded.source.spans()[snapshot.found.name].ends()[1]
    # A run trains up to the newest reading, also where a held value has lasted since then.
    last = snapshot.recent.newest if snapshot.recent.kind.name == "held" else snapshot.newest
    return Health(
        newest=snapshot.newest,
        new_steps=int(steps_between(trained_until, last, snapshot.loaded.step.length)),
        lost=accuracy.lost,
        usual_at=accuracy.usual_at,
        stuck=made.is_stuck,
    )


def together(each: list[Health]) -> Health:
    lost = [own for own in each if own.lost]
    return Health(
        newest=median_low(own.newest for own in each),
        new_steps=median_low(own.new_steps for own in each),
        lost=len(lost) >= _LOST_SHARE * len(each),
        usual_at=median_low(own.usual_at for own in lost or each),
        stuck=all(own.stuck for own in each),
    )


@dataclass(frozen=True)
class _DueRun:
    method: Literal["retrain", "update"]
    cause: Cause


def apply_policy(
    connection: sa.Connection,
    watch: Row,
    policy: Retraining,
    located: Row,
    loaded: Loaded,
    health: Health,
    before: RetrainingState,
    now: int,
    max_queued: int,
) -> tuple[RetrainingState, str | None]:
    """Create a run if one is due and can start. Returns the next state, and the run's id."""
    state, step, column = before.model_copy(update={"waits_for": None}), loaded.step, runs.table.c
    if health.stuck:
        return state, None
    failed = located.retraction is not None and (
        connection.scalar(sa.select(column.status).where(column.id == state.run)) == "failed"
    )
    state = _track_change(state, policy, loaded, health)
    due, next_state = _decide(
        state, policy, watch.created, located.retraction, failed, loaded, health, now
    )
    if due is None:
        return next_state, None
    unfinished = sa.exists().where(column.model == watch.model, column.status.in_(UNFINISHED))
    if connection.scalar(unfinished.select()):
        return state, None
    changed = None if state.changed is None else format_time(state.changed, step.clock)
    try:
        runs.require_room(connection, max_queued)
        if due.method == "update":
            check_update(loaded.model)
        request = request_like(watch.model, loaded, time_budget=policy.time_budget, promote=False)
    except (UnavailableError, ValidationError, ModelError) as error:
        return _waiting(state, f"The watch cannot {due.method} its model. {error}"), None
    plan = RetrainingPlan(
        method=due.method,
        cause=due.cause,
        base_version=located.number,
        watch=watch.id,
        changed=changed,
    )
    run = runs.create(connection, request, step, None, renewal=plan.model_dump()).id
    return next_state.model_copy(update={"run": run, "tried_at": health.newest}), run


def _track_change(
    state: RetrainingState, policy: Retraining, loaded: Loaded, health: Health
) -> RetrainingState:
    """Note when the series changed, and forget that once the live version has caught up."""
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length
    if not policy.on_lost_accuracy:
        return state.model_copy(update={"changed": None})
    if health.lost:
        if state.changed is not None:
            normal_for = steps_between(state.changed, health.usual_at, length)
            if -trial <= normal_for <= _NEW_CHANGE_TRIALS * trial:
                return state
        first_try = _FIRST_TRY_TRIALS * trial + _FIRST_TRY_STEPS
        return state.model_copy(update={"changed": health.usual_at, "next_try": first_try})
    if state.changed is None:
        return state
    first, last = (steps_between(state.changed, end, length) for end in loaded.source.ends())
    enough = (_ENOUGH_ALONE if first >= -1 else _ENOUGH_WITH_OLDER) * trial
    # A version that is accurate without any reading since the change needs no retraining either.
    return state if 0 < last < enough else state.model_copy(update={"changed": None})


def _decide(
    state: RetrainingState,
    policy: Retraining,
    watch_created: int,
    retraction: int | None,
    last_run_failed: bool,
    loaded: Loaded,
    health: Health,
    now: int,
) -> tuple[_DueRun | None, RetrainingState]:
    """The run that is due, if any, and the next state, which assumes that the run starts.

    `retraction` is the id of a retraction of readings that the live version trained on.
    """
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length

    def steps_since(time: int | None) -> int:
        """Practically infinite for something that never happened."""
        return 2**62 if time is None else int(steps_between(time, health.newest, length))

    def has_elapsed(interval: str | None, last: int | None) -> bool:
        return interval is not None and now - (last or watch_created) >= length_of(interval)

    # Leave half a trial of new readings between two runs, or the second would repeat the first.
    cooldown = trial // 2 - abs(steps_since(state.tried_at))
    if retraction is not None and (
        retraction > (state.retraction or 0) or (last_run_failed and cooldown <= 0)
    ):
        return _DueRun("retrain", "retraction"), state.model_copy(update={"retraction": retraction})
    since_change = steps_since(state.changed)
    for_accuracy = state.changed is not None and since_change >= state.next_try
    retrain = for_accuracy or has_elapsed(policy.every, state.retrained)
    update = retraction is None and has_elapsed(policy.update_every, state.updated)
    if not (retrain or update):
        if health.lost and state.changed is not None:
            lacking = state.next_try - since_change
            reason = f"Retraining waits for {lacking} more step(s) of readings."
            return None, _waiting(state, reason)
        return None, state
    # The new readings must fill a trial, and leave half as many for the challenger to learn from.
    if (lacking := max(trial + trial // 2 - health.new_steps, cooldown)) > 0:
        reason = f"A new version waits for {lacking} more step(s) of readings to be tried on."
        return None, _waiting(state, reason)
    if not retrain:
        return _DueRun("update", "schedule"), state.model_copy(update={"updated": now})
    next_try = round(_BACKOFF * since_change) if for_accuracy else state.next_try
    due = _DueRun("retrain", "lost_accuracy" if for_accuracy else "schedule")
    return due, state.model_copy(update={"retrained": now, "next_try": next_try})


def _waiting(state: RetrainingState, reason: str) -> RetrainingState:
    return state.model_copy(update={"waits_for": reason})
