"""One tick of one watch: score the past, forecast, look for trouble, and perhaps renew the model.

It reads and computes with no lock held, and then stores everything in one short transaction.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import sqlalchemy as sa
from pydantic import ValidationError

from forerun.base.database import Database, Row, is_passing
from forerun.base.errors import ForerunError, UnavailableError
from forerun.forecasting.forecasts import forecast_version
from forerun.forecasting.recent import read_recent
from forerun.forecasting.shapes import Forecast, ForecastRequest
from forerun.registry.loading import Loaded, ModelCache
from forerun.registry.versions import get_model, open_version
from forerun.series import catalogue
from forerun.training.ledger import UNFINISHED
from forerun.training.runs import runs
from forerun.watching import alerts, issued, scoring, signs
from forerun.watching.alerts import Sign
from forerun.watching.issued import LEVELS, Issued
from forerun.watching.memory import Memory
from forerun.watching.outcomes import Actuals, steps_between
from forerun.watching.record import Record
from forerun.watching.renewals import request_like
from forerun.watching.shapes import Outlook, WatchRequest
from forerun.watching.tables import watches
from forerun.watching.upkeep import due_renewal
from forerun_models import ModelError

_log = logging.getLogger(__name__)
# Each open forecast is read at every tick, and its neighbours say much the same.
_SCORED_IN_A_HORIZON = 24
_ADVANCE = watches.update().where(
    watches.c.id == sa.bindparam("watch"), watches.c.revision == sa.bindparam("was")
)


def forecast_request(spec: WatchRequest) -> ForecastRequest:
    return ForecastRequest(
        model=spec.model,
        series=spec.series,
        horizon=spec.horizon,
        quantiles=LEVELS,
        limits=list(spec.limits),
    )


@dataclass(frozen=True)
class _Look:
    """What a tick found. `newest` is the time of the last cell that has its reading."""

    spec: WatchRequest
    located: Row
    loaded: Loaded
    newest: int
    record: Record
    record_changed: bool
    forecast: Issued
    scored: bool
    series: str
    signs: list[Sign]
    memory: Memory


class Ticker:
    def __init__(self, database: Database, max_queued: int) -> None:
        self._database, self._cache, self._max_queued = database, ModelCache(), max_queued

    def tick(self, watch: Row, now: int) -> str | None:
        """Returns the id of a run that it started. Only trouble with the database is raised: any
        other is the watch's own, and becomes its error."""
        try:
            with self._database.read() as connection:
                look = _look(connection, self._cache, watch, now)
            return self._store(watch, now, None, partial(self._keep, watch, look, now))
        except (ForerunError, ModelError) as error:
            reason = str(error)
        except Exception as error:
            if is_passing(error):
                raise
            _log.exception("Watch %d failed unexpectedly", watch.id)
            reason = (
                f"It failed unexpectedly with {type(error).__name__}. The worker's log has more."
            )
        latest = watch.memory.get("latest") or {}
        series, sign = latest.get("series", watch.spec["series"]), signs.of_failure(reason)
        follow = partial(
            alerts.follow, watch=watch, series=series, signs=[sign], now=now, complete=False
        )
        return self._store(watch, now, reason, follow)

    def _store(
        self, watch: Row, now: int, error: str | None, keep: Callable[[sa.Connection], str | None]
    ) -> str | None:
        """Only one worker can move a watch on from its revision, so a tick takes effect once."""
        missed = max(now - watch.due, 0) // watch.every
        with self._database.write() as connection:
            moved = connection.execute(
                _ADVANCE,
                {"watch": watch.id, "was": watch.revision, "revision": watch.revision + 1}
                | {"due": watch.due + (missed + 1) * watch.every, "holder": None, "error": error}
                | {"ticked": now, "ticks": watch.ticks + 1}
                | {"missed_ticks": watch.missed_ticks + missed * bool(watch.ticks)},
            )
            return keep(connection) if moved.rowcount else None

    def _keep(self, watch: Row, look: _Look, now: int, connection: sa.Connection) -> str | None:
        model_id = look.located.id
        # The lock keeps the model from being deleted, and another watch from starting a run too.
        model = get_model(connection, watch.model, lock=True)
        if look.record_changed:
            scoring.store_record(connection, model_id, look.series, look.record)
        issued.store(connection, watch.id, model_id, look.series, look.forecast, look.scored, now)
        alerts.follow(connection, watch, look.series, look.signs, now)
        run = (
            self._renew(connection, watch, look, now) if model.live == look.located.number else None
        )
        connection.execute(
            _ADVANCE,
            {
                "watch": watch.id,
                "was": watch.revision + 1,
                "memory": look.memory.model_dump(mode="json"),
            },
        )
        return run

    def _renew(self, connection: sa.Connection, watch: Row, look: _Look, now: int) -> str | None:
        wish, memory, loaded = look.spec.retrain, look.memory, look.loaded
        stuck = any(sign.trouble and sign.kind == "stuck" for sign in look.signs)
        if wish is None or stuck or look.series != loaded.source.series:
            memory.upkeep.waits_for = None
            return None
        renewal, upkeep = due_renewal(
            watch, wish, look.located, loaded, look.record.drift, memory.upkeep, look.newest, now
        )
        if renewal is not None:
            own = runs.table.c
            busy = sa.exists().where(own.model == watch.model, own.status.in_(UNFINISHED))
            if connection.scalar(busy.select()):
                return None
            try:
                runs.require_room(connection, self._max_queued)
                request = request_like(
                    watch.model, loaded, time_budget=wish.time_budget, promote=False
                )
            except (UnavailableError, ValidationError) as error:
                memory.upkeep.waits_for = f"The model cannot be trained again now: {error}"
                return None
            upkeep.run = runs.create(
                connection, request, loaded.step, None, renewal=renewal.model_dump()
            ).id
        memory.upkeep = upkeep
        return upkeep.run if renewal else None


def _look(connection: sa.Connection, cache: ModelCache, watch: Row, now: int) -> _Look:
    spec, memory = WatchRequest.model_validate(watch.spec), Memory.model_validate(watch.memory)
    request = forecast_request(spec)
    located, loaded = open_version(connection, cache, spec.model, None)
    recent = read_recent(connection, request, loaded, quick=False)
    found, grid, step = catalogue.named(connection, recent.series), recent.grid, loaded.step
    newest = grid.time_at(-1 if np.isnan(grid.values[-1]) else 0)
    record, changed = scoring.score(connection, located.id, loaded, found, grid.zone, newest)
    track = record.track()
    made = forecast_version(located, loaded, recent, request, track)
    forecast = Issued.of(made, loaded.fit_id, recent.reading, track.widening)

    before, actuals = None, None
    same = memory.latest is not None and memory.latest.series == recent.series
    if same and memory.checked is not None and newest > memory.checked + step.length // 2:
        before = issued.newest(connection, watch.id, memory.checked + step.length // 2)
    if before is not None and before.details["step"] == made.step:
        actuals = Actuals.read(
            connection, found, step, grid.zone, before.origin, int(before.times[-1])
        )
    found_signs = [
        *(signs.of_limit(*pair, recent) for pair in zip(spec.limits, made.limits, strict=True)),
        signs.of_anomaly(before, actuals, memory, step.clock),
        signs.of_silence(spec.silent_after, recent, memory, now),
        signs.of_sticking(loaded.model, recent),
        signs.of_accuracy(record.drift),
        signs.of_failure(None),
    ]
    scored = _remember(memory, made, forecast, newest, step.length)
    return _Look(
        spec,
        located,
        loaded,
        newest,
        record,
        changed,
        forecast,
        scored,
        recent.series,
        found_signs,
        memory,
    )


def _remember(memory: Memory, made: Forecast, forecast: Issued, newest: int, length: int) -> bool:
    """Returns whether the forecast is one to score."""
    steps, last = len(made.values), memory.scored_origin
    apart = 0 if last is None else abs(int(steps_between(last, forecast.origin, length)))
    scored = last in (None, forecast.origin) or apart * _SCORED_IN_A_HORIZON >= steps
    memory.scored_origin, memory.checked = forecast.origin if scored else last, newest
    memory.latest = Outlook(
        version=made.version,
        series=made.series,
        origin=made.origin,
        limits=forecast.details["limits"],
        warnings=made.warnings,
    )
    memory.reach = steps * length if isinstance(made.step, str) else None
    bands = (forecast.lower, forecast.values, forecast.upper)
    memory.ends = {step: [float(band[step - 1]) for band in bands] for step in (1, steps)}
    return scored
