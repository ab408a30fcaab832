"""Bringing a model's track record up to its newest reading.

The record is rewritten whole from what is stored, so two watches of one model may do this at once.
"""

import numpy as np
import sqlalchemy as sa

from forerun.base.database import put
from forerun.forecasting.tracks import tracks
from forerun.registry.loading import Loaded
from forerun.series.catalogue import Series
from forerun.series.tables import retractions
from forerun.watching.issued import Issued
from forerun.watching.outcomes import Actuals, Outcomes, steps_between
from forerun.watching.record import Record
from forerun.watching.tables import issued
from forerun_models import Limit

_MOST_FORECASTS, _MOST_STEPS = 5_000, 500_000
_RECORD = sa.select(tracks.c.record).where(
    tracks.c.model_id == sa.bindparam("model_id"), tracks.c.series == sa.bindparam("series")
)
_OPEN = (
    issued.select()
    .where(issued.c.model_id == sa.bindparam("model_id"), issued.c.series == sa.bindparam("series"))
    .where(issued.c.scored_until > sa.bindparam("after"), issued.c.origin < sa.bindparam("newest"))
    .order_by(issued.c.scored_until.desc())
    .limit(sa.bindparam("limit"))
)
_RETRACTED = retractions.select().where(
    retractions.c.series == sa.bindparam("series"), retractions.c.id > sa.bindparam("seen")
)


def load_record(connection: sa.Connection, model_id: int, series: str) -> Record | None:
    stored = connection.scalar(_RECORD, {"model_id": model_id, "series": series})
    return None if stored is None else Record.model_validate(stored)


def store_record(connection: sa.Connection, model_id: int, series: str, record: Record) -> None:
    fields = {"summary": vars(record.track()), "record": record.model_dump()}
    put(connection, tracks, {"model_id": model_id, "series": series, **fields})


def score(
    connection: sa.Connection,
    model_id: int,
    loaded: Loaded,
    found: Series,
    zone: str | None,
    newest: int,
) -> tuple[Record, bool]:
    """The record through the cell at the time `newest`, and whether it differs from the stored."""
    step, horizon = loaded.step, loaded.model.horizon
    stored = load_record(connection, model_id, found.name)
    record, seen = stored and stored.model_copy(), stored.retraction_seen if stored else 0
    for row in connection.execute(_RETRACTED, {"series": found.name, "seen": seen}):
        seen = max(seen, row.id)
        if record and row.first <= record.through + step.length:
            # It is made anew from the stored forecasts, unless it began after these readings.
            record = record if record.first is not None and row.last < record.first else None
    if record and (record.step, record.horizon) != (step.written(), horizon):
        record = None
    query = {"model_id": model_id, "series": found.name, "newest": newest}
    query |= {"limit": min(_MOST_FORECASTS, _MOST_STEPS // horizon)}
    query |= {"after": record.through + step.length // 2 if record else -(2**63)}
    forecasts = [
        Issued.read(row)
        for row in connection.execute(_OPEN, query)
        if row.details["step"] == step.written()
    ]
    if record is None:
        start = min((forecast.origin for forecast in forecasts), default=newest)
        record = Record.empty(step.written(), horizon, loaded.fit_id, start, seen)
    record = record.of_fit(loaded.fit_id)
    record.retraction_seen = seen
    if (elapsed := int(steps_between(record.through, newest, step.length))) > 0:
        if forecasts:
            first = min(forecast.origin for forecast in forecasts)
            last = min(newest, max(int(forecast.times[-1]) for forecast in forecasts))
            actuals = Actuals.read(connection, found, step, zone, first, last)
            _absorb(record, loaded, forecasts, actuals, newest, elapsed)
        record.through = newest
    return record, record != stored


def _absorb(
    record: Record,
    loaded: Loaded,
    forecasts: list[Issued],
    actuals: Actuals,
    newest: int,
    elapsed: int,
) -> None:
    outcomes = Outcomes.of(forecasts, actuals, newest, elapsed, loaded.fit_id)
    outcomes = outcomes.where(outcomes.step < record.horizon)
    if record.first is None and len(outcomes.age):
        times = np.concatenate([forecast.times for forecast in forecasts])
        ages = steps_between(times, newest, actuals.length)
        record.first = int(times[ages == outcomes.age.max()][0])
    record.add(outcomes, elapsed)
    own = outcomes.where(outcomes.of_this_fit)
    record.band = record.band.after(own, elapsed, record.horizon)
    record.drift = record.drift.after(own, elapsed, newest, loaded.model, actuals.length)
    for forecast in forecasts:
        if (
            forecast.details["limits"]
            and steps_between(forecast.times[-1], newest, actuals.length) >= 0
        ):
            _score_limits(record, forecast, actuals)


def _score_limits(record: Record, forecast: Issued, actuals: Actuals) -> None:
    """With most of its readings missing, there is no telling whether a limit was crossed."""
    actual = actuals.at(forecast.times)
    if np.isnan(actual).mean() <= 0.5:
        for said in forecast.details["limits"]:
            limit = Limit(said.get("above"), said.get("below"))
            record.add_crossing(said["probability"], bool(limit.is_crossed_by(actual).any()))
