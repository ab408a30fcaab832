"""Routes over events."""

import time
from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Response

from forerun.base.database import Store
from forerun.base.fields import MAX_ID, Page, PageQuery
from forerun.events import events, tables
from forerun.events.schemas import Event, EventKind, EventRequest

router = APIRouter(prefix="/v1/events", tags=["Events"])
EventId = Annotated[int, Path(alias="id", ge=1, le=MAX_ID, examples=[1])]
_EXAMPLE = {"series": "oil", "kind": "silence", "end": "2h", "note": "Oil change"}


@router.post("", status_code=201)
def create_event(
    request: Annotated[EventRequest, Body(examples=[_EXAMPLE])], response: Response, database: Store
) -> Event:
    """Mark a period on some series."""
    with database.write() as connection:
        made = events.create(connection, request, time.time_ns())
    response.headers["Location"] = f"/v1/events/{made.id}"
    return made


class EventsQuery(PageQuery):
    kind: EventKind | None = None


@router.get("")
def list_events(query: Annotated[EventsQuery, Query()], database: Store) -> Page[Event]:
    """Events, newest first."""
    select = tables.events.select().filter_by(
        **query.model_dump(include={"kind"}, exclude_none=True)
    )
    with database.read() as connection:
        rows, cursor = query.rows(connection, select, tables.events.c.id, newest_first=True)
    return Page(items=list(map(Event.of, rows)), next=cursor)


@router.get("/{id}")
def get_event(event_id: EventId, database: Store) -> Event:
    with database.read() as connection:
        return Event.of(events.get(connection, event_id))


@router.delete("/{id}", status_code=204)
def delete_event(event_id: EventId, database: Store) -> None:
    """Undo the event. The alerts that a silence held back are sent, if they still fire."""
    with database.write() as connection:
        events.delete(connection, event_id)
