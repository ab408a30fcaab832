"""Routes over watches."""

import time
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Body, Path, Query, Response
from pydantic import Field

from forerun.base.capacity import LARGE
from forerun.base.database import Store
from forerun.base.errors import InvalidError, quote
from forerun.base.fields import MAX_ID, ModelName, Page, PageQuery, SeriesName, Strict
from forerun.base.jobs import Jobs
from forerun.base.settings import Configured
from forerun.base.times import parse_range
from forerun.registry.versions import Cache
from forerun.watching import tables, watches
from forerun.watching.checks import checked
from forerun.watching.schemas import Watch, WatchChange, Watched, WatchRequest
from forerun.watching.scoring import issued
from forerun.watching.scoring.issued import IssuedForecast

router = APIRouter(prefix="/v1/watches", tags=["Watches"])
WatchId = Annotated[int, Path(alias="id", ge=1, le=MAX_ID, examples=[1])]
_EXAMPLES: dict[str, Any] = {
    "limit": {
        "summary": "Warn before 80 is passed",
        "value": {"model": "oil", "every": "5min", "limits": [{"above": 80, "probability": 0.5}]},
    },
    "no_model": {
        "summary": "Every disk, with no training step",
        "value": {"series": {"prefix": "disk.used"}, "horizon": "30d", "limits": [{"above": 90}]},
    },
}


@router.post("", status_code=201, dependencies=[LARGE])
def create_watch(
    request: Annotated[WatchRequest, Body(openapi_examples=_EXAMPLES)],
    response: Response,
    database: Store,
    cache: Cache,
    settings: Configured,
) -> Watch:
    """Forecast on an interval, keep score, raise alerts, and retrain the model.

    With `series` and `horizon` in place of `model`, it makes a model of each series by itself.
    """
    watches.require_channels(request, settings.channels)
    secret = watches.webhook_secret(request, settings.webhook_hosts)
    with database.read() as connection:
        spec = checked(connection, cache, request, time.time_ns())
    with database.write() as connection:
        row = watches.create(connection, spec, secret, time.time_ns())
        response.headers["Location"] = f"/v1/watches/{row.id}"
        return watches.show(connection, [row], reveal=True)[0]


class WatchesQuery(PageQuery):
    model: ModelName | None = None


@router.get("")
def list_watches(query: Annotated[WatchesQuery, Query()], database: Store) -> Page[Watch]:
    """Watches, oldest first."""
    select = tables.watches.select().filter_by(
        **query.model_dump(include={"model"}, exclude_none=True)
    )
    with database.read() as connection:
        rows, cursor = query.rows(connection, select, tables.watches.c.id)
        return Page(items=watches.show(connection, rows), next=cursor)


@router.get("/{id}")
def get_watch(watch_id: WatchId, database: Store) -> Watch:
    with database.read() as connection:
        return watches.show(connection, [watches.get(connection, watch_id)])[0]


@router.patch("/{id}", dependencies=[LARGE])
def change_watch(
    watch_id: WatchId,
    change: Annotated[WatchChange, Body(examples=[{"every": "1min"}])],
    database: Store,
    cache: Cache,
    settings: Configured,
) -> Watch:
    """Change, pause or resume it. Only the fields that are sent change."""
    watches.require_channels(change, settings.channels)
    with database.write() as connection:
        row = watches.change(
            connection, cache, watch_id, change, settings.webhook_hosts, time.time_ns()
        )
        return watches.show(connection, [row], reveal=change.webhook is not None)[0]


@router.delete("/{id}", status_code=204)
def delete_watch(watch_id: WatchId, database: Store, jobs: Jobs) -> None:
    """Delete the watch and its forecasts. Its alerts resolve.

    A model that it was given stays, with its track record. One that it made goes, with its runs.
    """
    with database.write() as connection:
        runs = watches.delete(connection, watch_id, time.time_ns())
    if runs:
        jobs.client.delete_workflows(runs)


@router.get("/{id}/series")
def list_watched_series(
    watch_id: WatchId, query: Annotated[PageQuery, Query()], database: Store
) -> Page[Watched]:
    """Each series of the watch, by name, with its newest odds or its error."""
    own, first = tables.watched.c, int(query.cursor or 0)
    select = tables.watched.select().where(own.watch_id == watch_id).order_by(own.series)
    with database.read() as connection:
        watches.get(connection, watch_id)
        rows = connection.execute(select.offset(first).limit(query.limit + 1)).all()
    items = list(map(watches.show_series, rows))
    more = str(first + query.limit) if len(rows) > query.limit else None
    return Page(items=items[: query.limit], next=more)


class IssuedQuery(Strict):
    series: SeriesName | None = Field(None, description="Required if the watch has several.")
    start: str | None = Field(None, alias="from", description="The earliest origin.")
    to: str | None = Field(None, description="The latest origin.")
    limit: int = Field(100, ge=1, le=200, description="Items in a page.")
    cursor: str | None = Field(None, pattern=r"^-?[0-9]{1,19}$", description="A page's `next`.")


@router.get("/{id}/forecasts", dependencies=[LARGE])
def list_issued_forecasts(
    watch_id: WatchId, query: Annotated[IssuedQuery, Query()], database: Store
) -> Page[IssuedForecast]:
    """What the watch forecast, newest origin first. There is one for each origin."""
    own = tables.issued.c
    select = tables.issued.select().where(own.watch_id == watch_id).order_by(own.origin.desc())
    with database.read() as connection:
        watches.get(connection, watch_id)
        names = connection.scalars(
            sa.select(tables.watched.c.series).filter_by(watch_id=watch_id).limit(2)
        ).all()
        if query.series is None and len(names) > 1:
            raise InvalidError(
                f"The watch has several series. Name one in `series`, as in {quote(names[0])}."
            )
        select = select.where(own.series.in_([query.series] if query.series else names))
        if (newest := connection.execute(select.limit(1)).first()) is None:
            return Page(items=[])
        first, last = parse_range(
            query.start, query.to, isinstance(newest.details["step"], str), "to"
        )
        cursor = query.cursor and max(min(int(query.cursor), 2**63 - 1), -(2**63))
        select = select.where(*(own.origin <= end for end in (last, cursor) if end is not None))
        select = select if first is None else select.where(own.origin >= first)
        rows = connection.execute(select.limit(query.limit + 1)).all()
    more = str(rows[-1].origin) if len(rows) > query.limit else None
    return Page(items=[issued.show(row) for row in rows[: query.limit]], next=more)
