"""One tick of one watch: evaluate its series, store the results, and perhaps start a run.

A tick reads and computes with no lock held. It stores only while the watch still has the revision
that it began with, and raises the revision at its end, so it takes effect once.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import sqlalchemy as sa

from forerun.base.database import Database, Row, is_transient, put
from forerun.base.errors import ForerunError, quote
from forerun.forecasting.schemas import ForecastOptions
from forerun.registry.loading import Loaded, ModelCache
from forerun.registry.versions import get_model, open_version
from forerun.series import catalogue
from forerun.series.selection import select
from forerun.watching.alerts import episodes, rules
from forerun.watching.evaluation.retraining_policy import ModelHealth, apply_policy
from forerun.watching.evaluation.series import SeriesEvaluation, evaluate_series
from forerun.watching.schemas import WatchRequest
from forerun.watching.scoring.issued import LEVELS
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import SeriesState, WatchState
from forerun.watching.tables import watched, watches
from forerun_models import ModelError

_log = logging.getLogger(__name__)
# Series stored in one transaction. It bounds how long a large fleet blocks other writers.
_BATCH_SIZE = 25
# Warnings about single series that a watch keeps. It bounds the size of its state.
_MAX_NOTES = 3
_UPDATE = watches.update().where(
    watches.c.id == sa.bindparam("watch"), watches.c.revision == sa.bindparam("was")
)
_STATES = sa.select(watched.c.series, watched.c.memory).where(
    watched.c.watch_id == sa.bindparam("watch")
)


def forecast_options(spec: WatchRequest) -> ForecastOptions:
    return ForecastOptions(
        model=spec.model, horizon=spec.horizon, quantiles=LEVELS, limits=list(spec.limits)
    )


def series_of(connection: sa.Connection, spec: WatchRequest, loaded: Loaded) -> list[str]:
    return select(connection, spec.series or list(loaded.source.spans()))


class _StaleWatchError(Exception):
    """The watch was changed, deleted or ticked by another worker."""


@dataclass
class _Failure:
    reason: str | None = None


@contextmanager
def _noting_failure(watch: Row) -> Iterator[_Failure]:
    """Catch an error as the reason for a failure. Transient database errors are still raised."""
    failure = _Failure()
    try:
        yield failure
    except (ForerunError, ModelError) as error:
        failure.reason = str(error)
    except Exception as error:
        if is_transient(error) or isinstance(error, _StaleWatchError):
            raise
        _log.exception("Watch %d failed unexpectedly", watch.id)
        failure.reason = f"It failed with {type(error).__name__}. The worker's log has the cause."


class Ticker:
    def __init__(self, database: Database, max_queued: int) -> None:
        self._database, self._cache, self._max_queued = database, ModelCache(), max_queued

    def tick(self, watch: Row, now: int) -> str | None:
        """Returns the id of the run that it created, if any, for the caller to enqueue."""
        try:
            with _noting_failure(watch) as failure:
                return self._tick(watch, now)
            with self._database.write() as connection:
                _advance(connection, watch, now, failure.reason)
                episodes.reconcile(
                    connection, watch, None, [rules.check_failure(failure.reason)], now
                )
        except _StaleWatchError:
            pass
        return None

    def _tick(self, watch: Row, now: int) -> str | None:
        spec = WatchRequest.model_validate(watch.spec)
        with self._database.read() as connection:
            located, loaded = open_version(connection, self._cache, spec.model, None)
            names = series_of(connection, spec, loaded)
            states = dict(connection.execute(_STATES, {"watch": watch.id}).all())
        tick, run = _Tick(watch, spec, located, loaded, now), None
        for begin in range(0, len(names), _BATCH_SIZE):
            with self._database.read() as connection:
                found = [
                    tick.evaluate(connection, name, states.pop(name, {}))
                    for name in names[begin : begin + _BATCH_SIZE]
                ]
            with self._database.write() as connection:
                _update_watch(connection, watch, {"holder": watch.holder})
                # Lock the model, so that it is not deleted and no other watch starts a run.
                live = get_model(connection, spec.model, lock=True).live
                for each in found:
                    tick.store(connection, *each)
                if begin + _BATCH_SIZE >= len(names):
                    run = tick.finish(connection, list(states), live, self._max_queued)
        return run


@dataclass
class _Tick:
    """Gathers what a tick finds over its batches of series."""

    watch: Row
    spec: WatchRequest
    located: Row
    loaded: Loaded
    now: int
    errors: dict[str, str] = field(default_factory=dict)
    healths: list[ModelHealth] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    count: int = 0

    def evaluate(
        self, connection: sa.Connection, name: str, stored: object
    ) -> tuple[str, SeriesState, SeriesEvaluation | None]:
        self.count += 1
        state = SeriesState.model_validate(stored)
        with _noting_failure(self.watch) as failure:
            found, options = catalogue.named(connection, name), forecast_options(self.spec)
            snapshot = SeriesSnapshot.read(
                connection, self.located, self.loaded, options, found, self.now
            )
            made = evaluate_series(self.watch.id, self.spec, snapshot, state, self.now)
            self.notes += snapshot.notes
            if name in self.loaded.source.spans():
                self.healths.append(ModelHealth.of(snapshot, made))
            return name, made.state, made
        self.errors[name] = str(failure.reason)
        return name, state, None

    def store(
        self,
        connection: sa.Connection,
        name: str,
        state: SeriesState,
        made: SeriesEvaluation | None,
    ) -> None:
        error, key = self.errors.get(name), {"watch_id": self.watch.id, "series": name}
        put(connection, watched, {**key, "error": error, "memory": state.model_dump(mode="json")})
        if made:
            made.store(connection, self.watch.id, self.located.id, self.now)
        found = [rules.check_failure(error), *(made.results if made else ())]
        episodes.reconcile(connection, self.watch, name, found, self.now, complete=made is not None)

    def finish(
        self, connection: sa.Connection, gone: list[str], live: int, max_queued: int
    ) -> str | None:
        """Drop the series that are `gone` from the watch, apply the policy, and end the tick."""
        watch, step = self.watch, self.loaded.step
        for name in gone:
            connection.execute(watched.delete().filter_by(watch_id=watch.id, series=name))
            episodes.reconcile(connection, watch, name, [], self.now)
        episodes.reconcile(connection, watch, None, [rules.check_failure(None)], self.now)
        retraining, run = WatchState.model_validate(watch.memory).retraining, None
        if self.spec.retrain is None or not self.healths:
            retraining = retraining.model_copy(update={"waits_for": None})
        elif live == self.located.number:
            retraining, run = apply_policy(
                connection,
                watch,
                self.spec.retrain,
                self.located,
                self.loaded,
                ModelHealth.together(self.healths),
                retraining,
                self.now,
                max_queued,
            )
        horizon_length = (self.spec.horizon or self.loaded.model.horizon) * step.length
        state = WatchState(
            series_count=self.count,
            horizon_length=horizon_length if step.clock else None,
            notes=self.notes[:_MAX_NOTES],
            retraining=retraining,
        )
        _advance(connection, watch, self.now, self._error(), memory=state.model_dump(mode="json"))
        return run

    def _error(self) -> str | None:
        """The first series' error, with a count of the others for a fleet."""
        if not self.errors:
            return None
        name, reason = next(iter(self.errors.items()))
        if self.count == 1:
            return reason
        return f"{len(self.errors)} of {self.count} series fail. As for {quote(name)}: {reason}"


def _update_watch(connection: sa.Connection, watch: Row, fields: dict[str, object]) -> None:
    """This also locks the row. It raises if the watch has changed since the tick began."""
    if not connection.execute(
        _UPDATE, {"watch": watch.id, "was": watch.revision, **fields}
    ).rowcount:
        raise _StaleWatchError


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
