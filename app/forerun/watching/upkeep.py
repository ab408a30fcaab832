"""When a watch has its model trained again or updated."""

from forerun.base.database import Row
from forerun.base.times import format_time
from forerun.registry.loading import Loaded
from forerun.training.shapes import Cause, Renewal
from forerun.watching.drift import Drift
from forerun.watching.memory import Upkeep
from forerun.watching.outcomes import steps_between
from forerun.watching.shapes import Retraining, length_of
from forerun.watching.trial import shortest_trial

# After a change, each try has this many times the readings of the one before.
_GROWTH = 1.6
# Tries go on until there are this many trials' worth of readings, or as long as accuracy is lost.
_FOLLOWED = 40


def due_renewal(
    watch: Row,
    wish: Retraining,
    located: Row,
    loaded: Loaded,
    drift: Drift,
    before: Upkeep,
    newest: int,
    now: int,
) -> tuple[Renewal | None, Upkeep]:
    """The run to start, if any, and the upkeep once it has started. `newest` is a cell's time."""
    upkeep, step = before.model_copy(update={"waits_for": None}), loaded.step
    trial, new = (
        shortest_trial(loaded.model.horizon),
        steps_between(loaded.span()[1], newest, step.length),
    )
    if not wish.on_lost_accuracy:
        upkeep.changed = None
    elif drift.lost and (upkeep.changed is None or _is_another(upkeep, drift, loaded, trial)):
        upkeep.changed, upkeep.next_try = drift.usual_at, 3 * trial
    since = 0 if upkeep.changed is None else int(steps_between(upkeep.changed, newest, step.length))

    def renewal(cause: Cause, update: bool = False) -> Renewal:
        return Renewal(
            method="update" if update else "retrain",
            cause=cause,
            base_version=located.number,
            watch=watch.id,
            changed=None if upkeep.changed is None else format_time(upkeep.changed, step.clock),
        )

    def is_time(interval: str | None, last: int | None) -> bool:
        return interval is not None and now - (last or watch.created) >= length_of(interval)

    if located.retraction is not None and located.retraction > (upkeep.retraction or 0):
        upkeep.retraction = located.retraction
        return renewal("retraction"), upkeep
    cause: Cause | None = None
    if upkeep.changed is not None and since >= upkeep.next_try:
        cause = "lost_accuracy"
    elif is_time(wish.every, upkeep.retrained):
        cause = "schedule"
    updating = not cause and is_time(wish.update_every, upkeep.updated)
    # The trial needs readings of its own, and the new version some more than the live one had.
    lacking = trial + max(trial // 2, 1) - int(new) if cause or updating else 0
    if drift.lost and upkeep.changed is not None and not cause:
        upkeep.waits_for = (
            f"Retraining waits for {upkeep.next_try - since} more step(s) of readings."
        )
    if lacking > 0:
        upkeep.waits_for = (
            f"A new version waits for {lacking} more step(s) of readings to be tried on."
        )
        return None, upkeep
    if updating and located.retraction is None:
        upkeep.updated = now
        return renewal("schedule", update=True), upkeep
    if cause is None:
        return None, upkeep
    run, upkeep.retrained = renewal(cause), now
    if cause == "lost_accuracy":
        upkeep.next_try = round(_GROWTH * since)
        if not drift.lost and since >= _FOLLOWED * trial:
            upkeep.changed = None
    return run, upkeep


def _is_another(upkeep: Upkeep, drift: Drift, loaded: Loaded, trial: int) -> bool:
    """Whether the errors were as usual for a good while after the change that is being followed."""
    assert upkeep.changed is not None
    return bool(steps_between(upkeep.changed, drift.usual_at, loaded.step.length) > 2 * trial)
