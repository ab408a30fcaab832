"""One tick of one watch: look at each of its series, store what was found, and perhaps start a run.

It reads and computes with no lock held. It stores only while the watch still has the revision that
it began with, and raises that at its end, so a tick takes effect once.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import sqlalchemy as sa

from forerun.base.database import Database, Row, is_passing, put
from forerun.base.errors import ForerunError, quote
from forerun.forecasting.schemas import ForecastOptions
from forerun.registry.loading import Loaded, ModelCache
from forerun.registry.versions import get_model, open_version
from forerun.series import catalogue
from forerun.series.selection import select
from forerun.watching.alerts import episodes as alerts
from forerun.watching.alerts import rules as signs
from forerun.watching.evaluation.retraining_policy import Health, keep_up
from forerun.watching.evaluation.series import Look, look
from forerun.watching.scoring.issued import LEVELS
from forerun.watching.scoring.snapshot import Subject
from forerun.watching.shapes import WatchRequest
from forerun.watching.state import SeriesMemory, WatchMemory
from forerun.watching.tables import watched, watches
from forerun_models import ModelError

_log = logging.getLogger(__name__)
# Series in one transaction, so that a large fleet does not hold up the writers of readings.
_AT_ONCE = 25
_UPDATE = watches.update().where(
    watches.c.id == sa.bindparam("watch"), watches.c.revision == sa.bindparam("was")
)
_MEMORIES = sa.select(watched.c.series, watched.c.memory).where(
    watched.c.watch_id == sa.bindparam("watch")
)


def forecast_options(spec: WatchRequest) -> ForecastOptions:
    return ForecastOptions(
        model=spec.model, horizon=spec.horizon, quantiles=LEVELS, limits=list(spec.limits)
    )


def series_of(connection: sa.Connection, spec: WatchRequest, loaded: Loaded) -> list[str]:
    return select(connection, spec.series or list(loaded.source.spans()))


class _OvertakenError(Exception):
    """The watch was changed, deleted or ticked by another worker."""


@dataclass
class _Failure:
    reason: str | None = None


@contextmanager
def _noting_failure(watch: Row) -> Iterator[_Failure]:
    """Only trouble with the database is raised. Any other is the watch's own."""
    failure = _Failure()
    try:
        yield failure
    except (ForerunError, ModelError) as error:
        failure.reason = str(error)
    except Exception as error:
        if is_passing(error) or isinstance(error, _OvertakenError):
            raise
        _log.exception("Watch %d failed unexpectedly", watch.id)
        failure.reason = f"It failed with {type(error).__name__}. The worker's log has the cause."


class Ticker:
    def __init__(self, database: Database, max_queued: int) -> None:
        self._database, self._cache, self._max_queued = database, ModelCache(), max_queued

    def tick(self, watch: Row, now: int) -> str | None:
        """Returns the id of a run that it started."""
        try:
            with _noting_failure(watch) as failure:
                return self._tick(watch, now)
            with self._database.write() as connection:
                _advance(connection, watch, now, failure.reason)
                alerts.follow(connection, watch, None, [signs.of_failure(failure.reason)], now)
        except _OvertakenError:
            pass
        return None

    def _tick(self, watch: Row, now: int) -> str | None:
        spec = WatchRequest.model_validate(watch.spec)
        with self._database.read() as connection:
            located, loaded = open_version(connection, self._cache, spec.model, None)
            names = series_of(connection, spec, loaded)
            memories = dict(connection.execute(_MEMORIES, {"watch": watch.id}).all())
        tick, run = _Tick(watch, spec, located, loaded, now), None
        for begin in range(0, len(names), _AT_ONCE):
            with self._database.read() as connection:
                found = [
                    tick.look_at(connection, name, memories.pop(name, {}))
                    for name in names[begin : begin + _AT_ONCE]
                ]
            with self._database.write() as connection:
                _hold(connection, watch, {"holder": watch.holder})
                # The lock keeps the model in place, and another watch from starting a run.
                live = get_model(connection, spec.model, lock=True).live
                for each in found:
                    tick.store(connection, *each)
                if begin + _AT_ONCE >= len(names):
                    run = tick.finish(connection, list(memories), live, self._max_queued)
        return run


@dataclass
class _Tick:
    watch: Row
    spec: WatchRequest
    located: Row
    loaded: Loaded
    now: int
    errors: dict[str, str] = field(default_factory=dict)
    healths: list[Health] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    count: int = 0

    def look_at(
        self, connection: sa.Connection, name: str, stored: object
    ) -> tuple[str, SeriesMemory, Look | None]:
        self.count += 1
        with _noting_failure(self.watch) as failure:
            found, memory = catalogue.named(connection, name), SeriesMemory.model_validate(stored)
            options = forecast_options(self.spec)
            subject = Subject.read(connection, self.located, self.loaded, options, found, self.now)
            made = look(self.watch.id, self.spec, subject, memory, self.now)
            self.notes += [subject.note] if subject.note else []
            if name in self.loaded.source.spans():
                self.healths.append(Health.of(subject, made))
            return name, memory, made
        self.errors[name] = str(failure.reason)
        return name, SeriesMemory.model_validate(stored), None

    def store(
        self, connection: sa.Connection, name: str, memory: SeriesMemory, made: Look | None
    ) -> None:
        error, key = self.errors.get(name), {"watch_id": self.watch.id, "series": name}
        put(connection, watched, {**key, "error": error, "memory": memory.model_dump(mode="json")})
        if made:
            made.store(connection, self.watch.id, self.located.id, self.now)
        found = [signs.of_failure(error), *(made.signs if made else ())]
        alerts.follow(connection, self.watch, name, found, self.now, complete=made is not None)

    def finish(
        self, connection: sa.Connection, gone: list[str], live: int, max_queued: int
    ) -> str | None:
        """`gone` are the series that the watch no longer has."""
        watch, step = self.watch, self.loaded.step
        for name in gone:
            connection.execute(watched.delete().filter_by(watch_id=watch.id, series=name))
            alerts.follow(connection, watch, name, [], self.now)
        alerts.follow(connection, watch, None, [signs.of_failure(None)], self.now)
        upkeep, run = WatchMemory.model_validate(watch.memory).upkeep, None
        if self.spec.retrain is None or not self.healths:
            upkeep.waits_for = None
        elif live == self.located.number:
            upkeep, run = keep_up(
                connection,
                watch,
                self.spec.retrain,
                self.located,
                self.loaded,
                self.healths,
                upkeep,
                self.now,
                max_queued,
            )
        reach = (self.spec.horizon or self.loaded.model.horizon) * step.length
        memory = WatchMemory(
            series_count=self.count,
            reach=reach if step.clock else None,
            notes=self.notes[:3],
            upkeep=upkeep,
        )
        error = None
        for name, reason in list(self.errors.items())[:1]:
            some = f"{len(self.errors)} of {self.count} series fail. As for {quote(name)}: "
            error = some + reason if self.count > 1 else reason
        _advance(connection, watch, self.now, error, memory=memory.model_dump(mode="json"))
        return run


def _hold(connection: sa.Connection, watch: Row, fields: dict[str, object]) -> None:
    if not connection.execute(
        _UPDATE, {"watch": watch.id, "was": watch.revision, **fields}
    ).rowcount:
        raise _OvertakenError


def _advance(
    connection: sa.Connection, watch: Row, now: int, error: str | None, **more: object
) -> None:
    missed = max(now - watch.due, 0) // watch.every
    fields = {
        "revision": watch.revision + 1,
        "due": watch.due + (missed + 1) * watch.every,
        "holder": None,
        "error": error,
        "ticked": now,
        "ticks": watch.ticks + 1,
        # The wait for its very first round is no miss.
        "missed_ticks": watch.missed_ticks + (missed if watch.ticks else 0),
    }
    _hold(connection, watch, fields | more)
