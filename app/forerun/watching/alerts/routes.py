"""Routes over alerts, and the channels that they can go to."""

import time
from collections import defaultdict
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Path, Query
from pydantic import Field

from forerun.base.database import Row, Store
from forerun.base.errors import NotFoundError
from forerun.base.fields import MAX_ID, ModelName, Page, PageQuery, SeriesName
from forerun.base.settings import Configured
from forerun.watching.alerts.schemas import Alert, AlertStatus
from forerun.watching.schemas import AlertKind, Channel
from forerun.watching.tables import IS_FIRING, alerts, deliveries

router = APIRouter(prefix="/v1", tags=["Watches"])
AlertId = Annotated[int, Path(alias="id", ge=1, le=MAX_ID, examples=[1])]
_BY_STATUS = {
    "pending": alerts.c.resolved.is_(None) & alerts.c.pending_since.is_not(None),
    "firing": IS_FIRING,
    "resolved": alerts.c.resolved.is_not(None),
}


class AlertsQuery(PageQuery):
    status: AlertStatus | None = None
    kind: AlertKind | None = None
    model: ModelName | None = None
    series: SeriesName | None = None
    watch: int | None = Field(None, ge=1, le=MAX_ID, serialization_alias="watch_id")


def _shown(connection: sa.Connection, rows: list[Row]) -> list[Alert]:
    own = deliveries.c
    sent = sa.select(own.alert_id, own.url, own.due, own.attempts, own.error).order_by(own.id)
    found = connection.execute(sent.where(own.alert_id.in_([row.id for row in rows])))
    by_alert = defaultdict(list)
    for delivery in found:
        by_alert[delivery.alert_id].append(delivery)
    return [Alert.of(row, by_alert[row.id]) for row in rows]


@router.get("/alerts")
def list_alerts(query: Annotated[AlertsQuery, Query()], database: Store) -> Page[Alert]:
    """Alerts, newest first. There is one for each episode."""
    named = {"kind", "model", "series", "watch"}
    select = alerts.select().filter_by(
        **query.model_dump(include=named, exclude_none=True, by_alias=True)
    )
    if query.status:
        select = select.where(_BY_STATUS[query.status])
    with database.read() as connection:
        rows, cursor = query.rows(connection, select, alerts.c.id, newest_first=True)
        return Page(items=_shown(connection, rows), next=cursor)


def _get(connection: sa.Connection, alert_id: int) -> Alert:
    rows = list(connection.execute(alerts.select().where(alerts.c.id == alert_id)))
    if not rows:
        raise NotFoundError(f"There is no alert with id {alert_id}. GET /v1/alerts lists them.")
    return _shown(connection, rows)[0]


@router.get("/alerts/{id}")
def get_alert(alert_id: AlertId, database: Store) -> Alert:
    with database.read() as connection:
        return _get(connection, alert_id)


@router.post("/alerts/{id}/acknowledge")
def acknowledge_alert(alert_id: AlertId, database: Store) -> Alert:
    """Record that someone knows of it. It goes on firing, and a repeat keeps the first time."""
    update = alerts.update().where(alerts.c.id == alert_id, alerts.c.acknowledged.is_(None))
    with database.write() as connection:
        connection.execute(update.values(acknowledged=time.time_ns()))
        return _get(connection, alert_id)


@router.get("/channels")
def list_channels(settings: Configured) -> Page[Channel]:
    """The names that a watch's `notify` may have. The operator defines them in FORERUN_CHANNELS."""
    return Page(items=[Channel(name=name) for name in sorted(settings.channels)], next=None)
