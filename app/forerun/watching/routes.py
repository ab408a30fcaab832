"""Routes over watches."""

import time
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Body, Path, Query, Response
from pydantic import Field, PlainValidator, TypeAdapter

from forerun.base.capacity import LARGE
from forerun.base.database import Store
from forerun.base.errors import InvalidError, quote
from forerun.base.fields import MAX_ID, ModelName, Page, PageQuery, SeriesName, Strict
from forerun.base.jobs import Jobs
from forerun.base.settings import Configured
from forerun.base.times import parse_range
from forerun.registry.versions import Cache
from forerun.training.job_api import IdempotencyKey
from forerun.watching import tables, watches
from forerun.watching.checks import checked
from forerun.watching.schemas import Watch, WatchChange, Watched, WatchName, WatchRequest
from forerun.watching.scoring import issued
from forerun.watching.scoring.issued import IssuedForecast
from forerun.watching.showing import show, show_series

router = APIRouter(prefix="/v1/watches", tags=["Watches"])


def _id_or_name(text: str) -> int | str:
    if not text.isdecimal():
        return _NAME.validate_python(text)
    if not 1 <= int(text[:30]) <= MAX_ID:
        raise ValueError(f"an id is from 1 to {MAX_ID}")
    return int(text)


_NAME: TypeAdapter[str] = TypeAdapter(WatchName)
WatchKey = Annotated[
    int | str,
    PlainValidator(_id_or_name, json_schema_input_type=int | str),
    Path(alias="id", description="The watch's id, or its name.", examples=[1]),
]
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
    key: IdempotencyKey = None,
) -> Watch:
    """Forecast on an interval, keep score, raise alerts, and retrain the model.

    With `series` and `horizon` in place of `model`, it makes a model of each series by itself.
    """
    watches.require_receivers(request, settings.channels, settings.webhook_hosts)
    with database.read() as connection:
        row = watches.made_with(connection, key, request)
        spec = request if row else checked(connection, cache, request, time.time_ns())
    with database.write() as connection:
        row = row or watches.create(connection, cache, request, spec, time.time_ns(), key)
        response.headers["Location"] = f"/v1/watches/{row.id}"
        return show(connection, [row], reveal=True)[0]


@router.put("/{id}", dependencies=[LARGE], responses={201: {"model": Watch, "description": "Made"}})
def put_watch(
    name: Annotated[WatchName, Path(alias="id", description="The watch's name.", examples=["oil"])],
    request: Annotated[WatchRequest, Body(openapi_examples=_EXAMPLES)],
    response: Response,
    database: Store,
    cache: Cache,
    settings: Configured,
    jobs: Jobs,
    dry_run: Annotated[bool, Query(description="Only show what it would become.")] = False,
) -> Watch:
    """Make the watch of this name, or give it these settings. The same body again changes nothing.

    Its series need not exist yet, and its webhook keeps its secret unless another is given.
    """
    if request.name not in (None, name):
        raise InvalidError(
            f"The body's `name` is {quote(request.name)}, and the path's is {quote(name)}. To "
            "rename a watch, PATCH its `name`."
        )
    watches.require_receivers(request, settings.channels, settings.webhook_hosts)
    named = request.model_copy(update={"name": name})
    with database.write() as connection, connection.begin_nested() as trial:
        stored = watches.put(connection, cache, named, time.time_ns())
        [shown] = show(connection, [stored.row], reveal=stored.set_secret and not dry_run)
        if dry_run:
            trial.rollback()
    if stored.deleted_runs and not dry_run:
        jobs.client.delete_workflows(stored.deleted_runs)
    if stored.is_new:
        response.status_code, response.headers["Location"] = 201, f"/v1/watches/{name}"
    return shown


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
        return Page(items=show(connection, rows), next=cursor)


@router.get("/{id}")
def get_watch(key: WatchKey, database: Store) -> Watch:
    with database.read() as connection:
        return show(connection, [watches.get(connection, key)])[0]


@router.patch("/{id}", dependencies=[LARGE])
def change_watch(
    key: WatchKey,
    change: Annotated[WatchChange, Body(examples=[{"every": "1min"}])],
    database: Store,
    cache: Cache,
    settings: Configured,
    jobs: Jobs,
) -> Watch:
    """Change, pause or resume it. Only the fields that are sent change."""
    watches.require_receivers(change, settings.channels, settings.webhook_hosts)
    with database.write() as connection:
        stored = watches.change(connection, cache, key, change, time.time_ns())
        [shown] = show(connection, [stored.row], reveal=stored.set_secret)
    if stored.deleted_runs:
        jobs.client.delete_workflows(stored.deleted_runs)
    return shown


@router.post("/{id}/check", status_code=202)
def check_watch(key: WatchKey, database: Store) -> Watch:
    """Check its series now, and leave its schedule as it is. `ticks` rises once that is done."""
    with database.write() as connection:
        return show(connection, [watches.ask_for_a_tick(connection, key)])[0]


@router.delete("/{id}", status_code=204)
def delete_watch(key: WatchKey, database: Store, jobs: Jobs) -> None:
    """Delete the watch and its forecasts. Its alerts resolve.

    A model that it was given stays, with its track record. One that it made goes, with its runs.
    """
    with database.write() as connection:
        runs = watches.delete(connection, key, time.time_ns())
    if runs:
        jobs.client.delete_workflows(runs)


@router.get("/{id}/series")
def list_watched_series(
    key: WatchKey, query: Annotated[PageQuery, Query()], database: Store
) -> Page[Watched]:
    """Each series of the watch, by name, with its newest odds or its error."""
    own, first = tables.watched.c, int(query.cursor or 0)
    with database.read() as connection:
        watch = watches.get(connection, key)
        select = tables.watched.select().where(own.watch_id == watch.id).order_by(own.series)
        rows = connection.execute(select.offset(first).limit(query.limit + 1)).all()
    items = [show_series(row, watch) for row in rows]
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
    key: WatchKey, query: Annotated[IssuedQuery, Query()], database: Store
) -> Page[IssuedForecast]:
    """What the watch forecast, newest origin first. There is one for each origin."""
    own = tables.issued.c
    with database.read() as connection:
        watch_id = watches.get(connection, key).id
        select = tables.issued.select().where(own.watch_id == watch_id).order_by(own.origin.desc())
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
