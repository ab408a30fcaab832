"""When a watch has its model trained again or updated."""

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
from forerun.watching.schemas import Retraining, length_of
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import RetrainingState
from forerun_models import ModelError, check_update

# After a change, each try has this many times the readings of the one before.
_GROWTH = 1.6
# A version that was promoted after a change is followed up, until it has this many trials' worth.
_FOLLOWED = 40
_LOST_SHARE = 0.25
# With these, the first try has enough readings since the change to train on them alone.
_SPARE_STEPS = 16


@dataclass(frozen=True)
class ModelHealth:
    """Of one series that the model was trained on. `new` is in steps since the last that it saw."""

    newest: int
    new: int
    lost: bool
    usual_at: int
    stuck: bool
    until: int | None

    @classmethod
    def of(cls, snapshot: SeriesSnapshot, made: SeriesEvaluation) -> "ModelHealth":
        trained, drift = snapshot.loaded.source.spans()[made.series].ends()[1], made.record.drift
        stuck = any(result.trouble and result.kind == "stuck" for result in made.results)
        return cls(
            snapshot.newest,
            snapshot.steps_since(trained),
            drift.lost,
            drift.usual_at,
            stuck,
            snapshot.until,
        )

    @classmethod
    def together(cls, each: list["ModelHealth"]) -> "ModelHealth":
        """A fleet has lost accuracy when a quarter of its series have."""
        lost = [own for own in each if own.lost]
        return cls(
            median_low(own.newest for own in each),
            median_low(own.new for own in each),
            len(lost) >= _LOST_SHARE * len(each),
            median_low(own.usual_at for own in lost or each),
            all(own.stuck for own in each),
            max(own.newest for own in each) if any(own.until for own in each) else None,
        )


def apply_policy(
    connection: sa.Connection,
    watch: Row,
    wish: Retraining,
    located: Row,
    loaded: Loaded,
    healths: list[ModelHealth],
    before: RetrainingState,
    now: int,
    max_queued: int,
) -> tuple[RetrainingState, str | None]:
    """The retraining after this tick, and the id of the run that it started, if any."""
    health, step, own = ModelHealth.together(healths), loaded.step, runs.table.c
    retraining = before.model_copy(update={"waits_for": None})
    if health.stuck:
        return retraining, None
    failed = located.retraction is not None and (
        connection.scalar(sa.select(own.status).where(own.id == before.run)) == "failed"
    )
    _follow_change(retraining, wish, loaded, health)
    waiting = retraining.model_copy()
    due = _due(retraining, wish, watch.created, located.retraction, failed, loaded, health, now)
    if due is None:
        return retraining, None
    if connection.scalar(
        sa.exists().where(own.model == watch.model, own.status.in_(UNFINISHED)).select()
    ):
        return waiting, None
    changed, until = (
        None if t is None else format_time(t, step.clock) for t in (waiting.changed, health.until)
    )
    plan = RetrainingPlan(
        method=due[0], cause=due[1], base_version=located.number, watch=watch.id, changed=changed
    )
    try:
        runs.require_room(connection, max_queued)
        if plan.method == "update":
            check_update(loaded.model)
        request = request_like(
            watch.model, loaded, time_budget=wish.time_budget, promote=False, until=until
        )
    except (UnavailableError, ValidationError, ModelError) as error:
        waiting.waits_for = f"The watch cannot {plan.method} its model. {error}"
        return waiting, None
    retraining.run = runs.create(connection, request, step, None, renewal=plan.model_dump()).id
    retraining.tried_at = health.newest
    return retraining, retraining.run


def _follow_change(
    retraining: RetrainingState, wish: Retraining, loaded: Loaded, health: ModelHealth
) -> None:
    """A change is followed while accuracy is lost, or the live version has seen little of it."""
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length
    if not wish.on_lost_accuracy:
        retraining.changed = None
    elif health.lost:
        # If the errors were as usual for a good while after the last change, this is another.
        if (
            retraining.changed is None
            or not 0
            <= steps_between(retraining.changed, health.usual_at, length) + trial
            <= 3 * trial
        ):
            retraining.changed, retraining.next_try = health.usual_at, 3 * trial + _SPARE_STEPS
    elif retraining.changed is not None:
        first, last = (
            steps_between(retraining.changed, end, length) for end in loaded.source.ends()
        )
        # A version that trained on some of the change has more to learn of it.
        if last <= 0 or last >= (_FOLLOWED if first >= -1 else _FOLLOWED // 8) * trial:
            retraining.changed = None


def _due(
    retraining: RetrainingState,
    wish: Retraining,
    created: int,
    retraction: int | None,
    failed: bool,
    loaded: Loaded,
    health: ModelHealth,
    now: int,
) -> tuple[Literal["retrain", "update"], Cause] | None:
    """It changes `retraining` as if the run had started, or says there what the run waits for."""
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length

    def steps_since(time: int | None) -> int:
        return 2**62 if time is None else int(steps_between(time, health.newest, length))

    def is_time(interval: str | None, last: int | None) -> bool:
        return interval is not None and now - (last or created) >= length_of(interval)

    # The same readings would give the same outcome.
    since_try = abs(steps_since(retraining.tried_at))
    if retraction is not None and (
        retraction > (retraining.retraction or 0) or (failed and since_try >= trial // 2)
    ):
        retraining.retraction = retraction
        return "retrain", "retraction"
    since = steps_since(retraining.changed)
    lost = retraining.changed is not None and since >= retraining.next_try
    retrain = lost or is_time(wish.every, retraining.retrained)
    if not (retrain or (retraction is None and is_time(wish.update_every, retraining.updated))):
        if health.lost and retraining.changed is not None:
            retraining.waits_for = (
                f"Retraining waits for {retraining.next_try - since} more step(s) of readings."
            )
        return None
    # The trial needs readings of its own, and the new version some more than the live one had.
    if (lacking := max(trial + trial // 2 - health.new, trial // 2 - since_try)) > 0:
        retraining.waits_for = (
            f"A new version waits for {lacking} more step(s) of readings to be tried on."
        )
        return None
    if not retrain:
        retraining.updated = now
        return "update", "schedule"
    retraining.retrained, retraining.next_try = (
        now,
        round(_GROWTH * since) if lost else retraining.next_try,
    )
    return "retrain", "lost_accuracy" if lost else "schedule"
