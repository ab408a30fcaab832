"""One tick of one watch: evaluate its series, store the results, and perhaps start a run.

A tick reads and computes with no lock held. It stores only while the watch still has the revision
that it began with, and raises the revision at its end, so it takes effect once.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import sqlalchemy as sa

from forerun.base.database import Database, Row, put
from forerun.base.errors import quote
from forerun.base.times import SECOND
from forerun.registry.loading import ModelCache
from forerun.registry.versions import get_model
from forerun.watching.alerts import episodes, rules
from forerun.watching.evaluation.batch import Outcome, SeriesBatch, noting_failure
from forerun.watching.evaluation.given_model import GivenModel
from forerun.watching.evaluation.models import Models, StaleWatchError
from forerun.watching.evaluation.own_models import ownership
from forerun.watching.evaluation.own_models.choice import OwnModels
from forerun.watching.evaluation.own_models.refitting import Refitter
from forerun.watching.schemas import WatchRequest
from forerun.watching.state import SeriesState, WatchState
from forerun.watching.tables import watched, watches

# A batch of series is forecast together and stored in one transaction. Its size bounds how long a
# large fleet blocks other writers. It is smaller where it would make quicker watches wait for more
# than these seconds, and so is the first.
_FIRST_BATCH, _LARGEST_BATCH, _BATCH_SECONDS = 4, 50, 0.5
# Warnings about single series that a watch keeps. It bounds the size of its state.
_MAX_NOTES = 3
_UPDATE = watches.update().where(
    watches.c.id == sa.bindparam("watch"), watches.c.revision == sa.bindparam("was")
)
_STATES = sa.select(watched.c.series, watched.c.memory).where(
    watched.c.watch_id == sa.bindparam("watch")
)


class Ticker:
    def __init__(self, database: Database, max_queued: int) -> None:
        self._database, self._max_queued = database, max_queued
        # Thousands of models of single series must not push the shared ones out of their cache.
        self._given_cache, self._own_cache = ModelCache(), ModelCache()
        self.refitter = Refitter(database)

    def tick(self, watch: Row, now: int, give_way: Callable[[], None] = lambda: None) -> str | None:
        """Returns the id of the run that it created, if any, for the caller to enqueue.

        `give_way` is called between two batches of series, with no transaction open.
        """
        with suppress(StaleWatchError):
            with noting_failure(watch) as failure:
                return self._tick(watch, now, give_way)
            with self._database.write() as connection:
                _advance(connection, watch, now, failure.reason)
                episodes.reconcile(
                    connection, watch, None, [rules.check_failure(failure.reason)], now
                )
        return None

    def _tick(self, watch: Row, now: int, give_way: Callable[[], None]) -> str | None:
        spec, began = WatchRequest.model_validate(watch.spec), time.monotonic_ns()
        models = self._models(watch, spec, now)
        with self._database.read() as connection:
            states = dict(connection.execute(_STATES, {"watch": watch.id}).all())
        tick, done, size = _Tick(watch, models, now, now), 0, _FIRST_BATCH
        while True:
            names, started = models.names[done : (done := done + size)], time.monotonic()
            own = {name: SeriesState.model_validate(states.pop(name, {})) for name in names}
            outcomes = SeriesBatch(watch, spec, models, own, tick.now).evaluate(self._database)
            in_time = size * _BATCH_SECONDS / (time.monotonic() - started + 1e-9)
            size, is_last = max(int(min(in_time, _LARGEST_BATCH)), 1), done >= len(models.names)
            if outcomes or is_last:
                with self._database.write() as connection:
                    _update_watch(connection, watch, {"holder": watch.holder})
                    # Lock the model, so that it is not deleted and no other watch starts a run.
                    model = get_model(connection, watch.model, lock=True)
                    for name, outcome in outcomes.items():
                        tick.store(connection, name, outcome)
                    if is_last:
                        run = tick.finish(connection, list(states), model, self._max_queued)
                        break
            give_way()
            # The time moves on, or readings that came during a long tick would lie in its future.
            tick.now = now + (time.monotonic_ns() - began) // SECOND * SECOND
        self.refitter.plan(watch, models.refits)
        return run

    def _models(self, watch: Row, spec: WatchRequest, now: int) -> Models:
        if not watch.owns_model:
            with self._database.read() as connection:
                return GivenModel(connection, self._given_cache, watch, spec)
        with self._database.write() as connection:
            _update_watch(connection, watch, {"holder": watch.holder})
            model_id = ownership.ensure_model(connection, watch.model, now)
        with self._database.read() as connection:
            return OwnModels(connection, self._own_cache, watch, spec, model_id, now)


@dataclass
class _Tick:
    """Gathers what a tick finds over its batches of series. `now` is the present batch's time."""

    watch: Row
    models: Models
    began: int
    now: int
    errors: dict[str, str] = field(default_factory=dict)
    waiting: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # The shortest horizon of a series with a clock, in nanoseconds.
    horizon_length: int | None = None

    def store(self, connection: sa.Connection, name: str, outcome: Outcome) -> None:
        state, made, error = outcome.state, outcome.made, outcome.error
        fields = {"error": outcome.waits or error, "memory": state.model_dump(mode="json")}
        key = {"watch_id": self.watch.id, "series": name}
        put(connection, watched, {**key, **fields, **state.urgency()})
        self.models.store(connection, name)
        if made:
            made.store(connection, self.watch, self.now)
            self.notes += made.snapshot.notes
            if made.snapshot.found.clock:
                length = len(made.forecast.times) * made.snapshot.loaded.step.length
                self.horizon_length = min(length, self.horizon_length or length)
        else:
            (self.waiting if outcome.waits else self.errors)[name] = str(fields["error"])
        found = [rules.check_failure(error), *(made.results if made else ())]
        episodes.reconcile(connection, self.watch, name, found, self.now, complete=error is None)

    def finish(
        self, connection: sa.Connection, gone: list[str], model: Row, max_queued: int
    ) -> str | None:
        """Drop the series that are `gone` from the watch, apply the policy, and end the tick."""
        watch, fault = self.watch, self.models.fault
        for name in gone:
            connection.execute(watched.delete().filter_by(watch_id=watch.id, series=name))
            self.models.forget(connection, name)
            episodes.reconcile(connection, watch, name, [], self.now)
        episodes.reconcile(connection, watch, None, [rules.check_failure(fault)], self.now)
        before = WatchState.model_validate(watch.memory)
        rest = before.retraining, self.now, max_queued
        retraining, run = self.models.finish(connection, watch, model, *rest)
        waits = [self._summary(self.waiting, "wait")] if self.waiting else []
        state = WatchState(
            series_count=len(self.models.names),
            waiting_count=len(self.waiting),
            horizon_length=self.horizon_length or before.horizon_length,
            notes=[*waits, *self.notes[:_MAX_NOTES]],
            retraining=retraining,
        )
        error = self._summary(self.errors, "fail") if self.errors else fault
        _advance(connection, watch, self.began, error, memory=state.model_dump(mode="json"))
        return run

    def _summary(self, reasons: Mapping[str, object], verb: str) -> str:
        """The first series' reason, with a count of the others for a fleet."""
        (name, reason), count = next(iter(reasons.items())), len(self.models.names)
        if count == 1:
            return str(reason)
        return f"{len(reasons)} of {count} series {verb}. As for {quote(name)}: {reason}"


def _update_watch(connection: sa.Connection, watch: Row, fields: dict[str, object]) -> None:
    """This also locks the row. It raises if the watch has changed since the tick began."""
    if not connection.execute(
        _UPDATE, {"watch": watch.id, "was": watch.revision, **fields}
    ).rowcount:
        raise StaleWatchError


def _advance(
    connection: sa.Connection, watch: Row, now: int, error: str | None, **more: object
) -> None:
    """Record the tick and schedule the next. Ticks that were missed are not made up."""
    missed = max(now - watch.due, 0) // watch.every
    fields = {
        "revision": watch.revision + 1,
        "due": watch.due + (missed + 1) * watch.every,
        "holder": None,
        "error": error,
        "ticked": now,
        "ticks": watch.ticks + 1,
        # The wait before the first tick does not count as missed ticks.
        "missed_ticks": watch.missed_ticks + (missed if watch.ticks else 0),
    }
    _update_watch(connection, watch, fields | more)
