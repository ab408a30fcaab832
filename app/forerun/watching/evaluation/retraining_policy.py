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
from forerun.training.shapes import Cause, Renewal
from forerun.watching.evaluation.series import Look
from forerun.watching.scoring.outcomes import steps_between
from forerun.watching.scoring.snapshot import Subject
from forerun.watching.shapes import Retraining, length_of
from forerun.watching.state import Upkeep
from forerun_models import ModelError, check_update

# After a change, each try has this many times the readings of the one before.
_GROWTH = 1.6
# A version that was promoted after a change is followed up, until it has this many trials' worth.
_FOLLOWED = 40
_LOST_SHARE = 0.25
# With these, the first try has enough readings since the change to train on them alone.
_SPARE_STEPS = 16


@dataclass(frozen=True)
class Health:
    """Of one series that the model was trained on. `new` is in steps since the last that it saw."""

    newest: int
    new: int
    lost: bool
    usual_at: int
    stuck: bool
    until: int | None

    @classmethod
    def of(cls, subject: Subject, made: Look) -> "Health":
        trained, drift = subject.loaded.source.spans()[made.series].ends()[1], made.record.drift
        stuck = any(sign.trouble and sign.kind == "stuck" for sign in made.signs)
        return cls(
            subject.newest,
            subject.steps_since(trained),
            drift.lost,
            drift.usual_at,
            stuck,
            subject.until,
        )

    @classmethod
    def together(cls, each: list["Health"]) -> "Health":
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


def keep_up(
    connection: sa.Connection,
    watch: Row,
    wish: Retraining,
    located: Row,
    loaded: Loaded,
    healths: list[Health],
    before: Upkeep,
    now: int,
    max_queued: int,
) -> tuple[Upkeep, str | None]:
    """The upkeep after this tick, and the id of the run that it started, if any."""
    health, step, own = Health.together(healths), loaded.step, runs.table.c
    upkeep = before.model_copy(update={"waits_for": None})
    if health.stuck:
        return upkeep, None
    failed = located.retraction is not None and (
        connection.scalar(sa.select(own.status).where(own.id == before.run)) == "failed"
    )
    _follow_change(upkeep, wish, loaded, health)
    waiting = upkeep.model_copy()
    due = _due(upkeep, wish, watch.created, located.retraction, failed, loaded, health, now)
    if due is None:
        return upkeep, None
    if connection.scalar(
        sa.exists().where(own.model == watch.model, own.status.in_(UNFINISHED)).select()
    ):
        return waiting, None
    changed, until = (
        None if t is None else format_time(t, step.clock) for t in (waiting.changed, health.until)
    )
    renewal = Renewal(
        method=due[0], cause=due[1], base_version=located.number, watch=watch.id, changed=changed
    )
    try:
        runs.require_room(connection, max_queued)
        if renewal.method == "update":
            check_update(loaded.model)
        request = request_like(
            watch.model, loaded, time_budget=wish.time_budget, promote=False, until=until
        )
    except (UnavailableError, ValidationError, ModelError) as error:
        waiting.waits_for = f"The watch cannot {renewal.method} its model. {error}"
        return waiting, None
    upkeep.run = runs.create(connection, request, step, None, renewal=renewal.model_dump()).id
    upkeep.tried_at = health.newest
    return upkeep, upkeep.run


def _follow_change(upkeep: Upkeep, wish: Retraining, loaded: Loaded, health: Health) -> None:
    """A change is followed while accuracy is lost, or the live version has seen little of it."""
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length
    if not wish.on_lost_accuracy:
        upkeep.changed = None
    elif health.lost:
        # If the errors were as usual for a good while after the last change, this is another.
        if (
            upkeep.changed is None
            or not 0 <= steps_between(upkeep.changed, health.usual_at, length) + trial <= 3 * trial
        ):
            upkeep.changed, upkeep.next_try = health.usual_at, 3 * trial + _SPARE_STEPS
    elif upkeep.changed is not None:
        first, last = (steps_between(upkeep.changed, end, length) for end in loaded.source.ends())
        # A version that trained on some of the change has more to learn of it.
        if last <= 0 or last >= (_FOLLOWED if first >= -1 else _FOLLOWED // 8) * trial:
            upkeep.changed = None


def _due(
    upkeep: Upkeep,
    wish: Retraining,
    created: int,
    retraction: int | None,
    failed: bool,
    loaded: Loaded,
    health: Health,
    now: int,
) -> tuple[Literal["retrain", "update"], Cause] | None:
    """It changes `upkeep` as if the run had started, or says there what the run waits for."""
    trial, length = shortest_trial(loaded.model.horizon), loaded.step.length

    def steps_since(time: int | None) -> int:
        return 2**62 if time is None else int(steps_between(time, health.newest, length))

    def is_time(interval: str | None, last: int | None) -> bool:
        return interval is not None and now - (last or created) >= length_of(interval)

    # The same readings would give the same outcome.
    since_try = abs(steps_since(upkeep.tried_at))
    if retraction is not None and (
        retraction > (upkeep.retraction or 0) or (failed and since_try >= trial // 2)
    ):
        upkeep.retraction = retraction
        return "retrain", "retraction"
    since = steps_since(upkeep.changed)
    lost = upkeep.changed is not None and since >= upkeep.next_try
    retrain = lost or is_time(wish.every, upkeep.retrained)
    if not (retrain or (retraction is None and is_time(wish.update_every, upkeep.updated))):
        if health.lost and upkeep.changed is not None:
            upkeep.waits_for = (
                f"Retraining waits for {upkeep.next_try - since} more step(s) of readings."
            )
        return None
    # The trial needs readings of its own, and the new version some more than the live one had.
    if (lacking := max(trial + trial // 2 - health.new, trial // 2 - since_try)) > 0:
        upkeep.waits_for = (
            f"A new version waits for {lacking} more step(s) of readings to be tried on."
        )
        return None
    if not retrain:
        upkeep.updated = now
        return "update", "schedule"
    upkeep.retrained, upkeep.next_try = now, round(_GROWTH * since) if lost else upkeep.next_try
    return "retrain", "lost_accuracy" if lost else "schedule"
