"""Bringing a model's track record up to its newest reading.

The record is rewritten whole from what is stored, so two watches of one model may do this at once.
"""

import numpy as np
import sqlalchemy as sa

from forerun.base.database import put
from forerun.forecasting.tracks import tracks
from forerun.series.tables import retractions
from forerun.watching.scoring.drift import Drift
from forerun.watching.scoring.issued import Issued
from forerun.watching.scoring.outcomes import Actuals, Outcomes, steps_between
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.scoring.track_record import RunningScore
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


def load_score(connection: sa.Connection, model_id: int, series: str) -> RunningScore | None:
    stored = connection.scalar(_RECORD, {"model_id": model_id, "series": series})
    return None if stored is None else RunningScore.model_validate(stored)


def store_score(
    connection: sa.Connection, model_id: int, series: str, record: RunningScore
) -> None:
    fields = {"summary": vars(record.track()), "record": record.model_dump()}
    put(connection, tracks, {"model_id": model_id, "series": series, **fields})


def score(snapshot: SeriesSnapshot, stuck: bool) -> tuple[RunningScore, bool]:
    """The record through the snapshot's newest cell, and whether it differs from the stored one."""
    loaded, newest, name = snapshot.loaded, snapshot.newest, snapshot.found.name
    stored = load_score(snapshot.connection, snapshot.located.id, name)
    record, seen = _still_true(snapshot, stored)
    forecasts = _open_forecasts(snapshot, record, seen)
    if record is None:
        start = min((forecast.origin for forecast in forecasts), default=newest)
        record = RunningScore.empty(loaded.step.written(), loaded.model.horizon, start, seen)
    trained = loaded.source.spans().get(name)
    record = record.of_fit(loaded.fit_id, min(trained.ends()[1], newest) if trained else newest)
    record.retraction_seen, own = seen, None
    if (elapsed := snapshot.steps_since(record.through)) > 0:
        own = _absorb(record, snapshot, forecasts, elapsed) if forecasts else None
        record.through = newest
    if stuck:
        # That is the sensor's fault, and says nothing of the model.
        record.drift = Drift.fresh(newest)
    elif (behind := snapshot.steps_since(record.drift.through)) > 0:
        covered = 0 if own is None else len(np.unique(own.age))
        if trained and behind > covered + record.horizon:
            own = _of_hindcasts(snapshot, record.drift.through, behind)
        if own is not None:
            season = max(loaded.model.seasons[:1], default=1)
            record.drift = record.drift.after(
                own, newest, loaded.step.length, snapshot.profile, season
            )
    return record, record != stored


def _still_true(
    snapshot: SeriesSnapshot, stored: RunningScore | None
) -> tuple[RunningScore | None, int]:
    """A copy of the record, unless readings in it are gone; and the newest retraction's id."""
    step, seen = snapshot.loaded.step, stored.retraction_seen if stored else 0
    sound = stored is not None and snapshot.steps_since(stored.through) >= 0
    for row in snapshot.connection.execute(
        _RETRACTED, {"series": snapshot.found.name, "seen": seen}
    ):
        seen = max(seen, row.id)
        if stored and row.first <= stored.through + step.length:
            sound &= stored.first is not None and row.last < stored.first
    if (
        stored
        and sound
        and (stored.step, stored.horizon) == (step.written(), snapshot.loaded.model.horizon)
    ):
        return stored.model_copy(), seen
    return None, seen


def _open_forecasts(
    snapshot: SeriesSnapshot, record: RunningScore | None, seen: int
) -> list[Issued]:
    """Those that reach past the record, without any that set out from a retracted reading."""
    step, name = snapshot.loaded.step, snapshot.found.name
    query = {"model_id": snapshot.located.id, "series": name, "newest": snapshot.newest}
    query |= {"limit": min(_MOST_FORECASTS, _MOST_STEPS // snapshot.loaded.model.horizon)}
    query |= {"after": record.through + step.length // 2 if record else -(2**63)}
    rows = [
        row
        for row in snapshot.connection.execute(_OPEN, query)
        if row.details["step"] == step.written()
    ]
    if (least := min((row.details["retraction_seen"] for row in rows), default=seen)) < seen:
        for gone in snapshot.connection.execute(_RETRACTED, {"series": name, "seen": least}):
            span = range(gone.first - step.length // 2, gone.last + step.length // 2 + 1)
            rows = [
                row
                for row in rows
                if row.origin not in span or row.details["retraction_seen"] >= gone.id
            ]
    return list(map(Issued.read, rows))


def _absorb(
    record: RunningScore, snapshot: SeriesSnapshot, forecasts: list[Issued], elapsed: int
) -> Outcomes:
    """Returns the outcomes of the live fit's own forecasts."""
    actuals, newest = snapshot.actuals(forecasts), snapshot.newest
    outcomes = Outcomes.of(forecasts, actuals, newest, elapsed, record.fit_id, snapshot.profile)
    outcomes = outcomes.where(outcomes.step < record.horizon)
    if record.first is None and len(outcomes.age):
        times = np.concatenate([forecast.times for forecast in forecasts])
        ages = steps_between(times, newest, actuals.length)
        record.first = int(times[ages == outcomes.age.max()][0])
    record.add(outcomes, elapsed)
    own = outcomes.where(outcomes.of_this_fit)
    record.band = record.band.after(own, elapsed, record.horizon)
    for forecast in forecasts:
        if forecast.details["limits"] and snapshot.steps_since(int(forecast.times[-1])) >= 0:
            _score_limits(record, forecast, actuals)
    return own


def _of_hindcasts(snapshot: SeriesSnapshot, since: int, steps: int) -> Outcomes | None:
    if not (made := snapshot.hindcasts(since, [1.0])):
        return None
    fit_id = snapshot.loaded.fit_id
    return Outcomes.of(
        made, snapshot.actuals(made), snapshot.newest, steps, fit_id, snapshot.profile
    )


def _score_limits(record: RunningScore, forecast: Issued, actuals: Actuals) -> None:
    """With most of its readings missing, there is no telling whether a limit was crossed."""
    actual = actuals.at(forecast.times)
    if np.isnan(actual).mean() <= 0.5:
        for said in forecast.details["limits"]:
            limit = Limit(said.get("above"), said.get("below"))
            record.add_crossing(said["probability"], bool(limit.is_crossed_by(actual).any()))
