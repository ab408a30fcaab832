"""Routes over a model in service: its track record, and its online update."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response
from pydantic import Field

from forerun.base.database import Store
from forerun.base.fields import SeriesName, Strict, TextOrInteger
from forerun.base.jobs import Jobs
from forerun.base.sizes import LARGE
from forerun.forecasting.recent import resolve_series
from forerun.registry.routes import Name
from forerun.registry.versions import Cache, open_version
from forerun.series import catalogue
from forerun.training.following import hand_over
from forerun.training.runs import runs
from forerun.training.shapes import Renewal, Run, show_run
from forerun.watching.record import Record, TrackRecord
from forerun.watching.renewals import request_like
from forerun.watching.scoring import load_record
from forerun.watching.updates import read_update

router = APIRouter(prefix="/v1/models/{name}")


class TrackQuery(Strict):
    series: SeriesName | None = Field(
        None, description="Empty: the one it was trained on. A fleet needs it."
    )


@router.get("/track-record", tags=["Watches"])
def get_track_record(
    name: Name, query: Annotated[TrackQuery, Query()], database: Store, cache: Cache
) -> TrackRecord:
    """How the forecasts of the model's watches have turned out. Null until one has been scored."""
    with database.read() as connection:
        located, loaded = open_version(connection, cache, name, None)
        series = resolve_series(query.series, loaded)
        record = load_record(connection, located.id, series)
        if record is None and series not in loaded.source.spans():
            catalogue.named(connection, series)
    record = record or Record.empty(loaded.step.written(), loaded.model.horizon, 0, 0)
    return record.of_fit(loaded.fit_id, 0).show(name, series)


class UpdateRequest(Strict):
    until: TextOrInteger | None = Field(None, description="Ignore later readings.")
    promote: bool = Field(True, strict=True, description="Make the new version the live one.")


@router.post("/update", status_code=202, tags=["Training"], dependencies=[LARGE])
def update_model(
    name: Name,
    response: Response,
    database: Store,
    cache: Cache,
    jobs: Jobs,
    request: Annotated[UpdateRequest | None, Body(examples=[{}])] = None,
) -> Run:
    """Let the live version's Kalman filter absorb the readings since its last, as a new version.

    It is a run, which takes a fraction of a second once a worker is free. Follow its `Location`.
    """
    request = request or UpdateRequest()
    with database.read() as connection:
        runs.require_room(connection, jobs.max_queued)
        located, loaded = open_version(connection, cache, name, None)
        read_update(connection, located, loaded, request.until, most=1)
    renewal = Renewal(method="update", cause="request", base_version=located.number)
    asked = request_like(name, loaded, **dict(request))
    with database.write() as connection:
        row = runs.create(connection, asked, loaded.step, None, renewal=renewal.model_dump())
        run = show_run(connection, row)
    hand_over(runs, row.queue, row.id, jobs, response)
    return run
