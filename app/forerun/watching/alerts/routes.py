"""Routes over alerts, and the channels that they can go to."""

from collections import defaultdict
from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Path, Query
from pydantic import Field

from forerun.base.database import Row, Store
from forerun.base.errors import NotFoundError
from forerun.base.fields import MAX_ID, ModelName, Page, PageQuery, SeriesName
from forerun.base.settings import Configured
from forerun.watching.alerts.episodes import Alert, AlertKind
from forerun.watching.schemas import Channel
from forerun.watching.tables import alerts, deliveries

router = APIRouter(prefix="/v1", tags=["Watches"])


class AlertsQuery(PageQuery):
    status: Literal["firing", "resolved"] | None = None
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
        firing = alerts.c.resolved.is_(None)
        select = select.where(firing if query.status == "firing" else ~firing)
    with database.read() as connection:
        rows, cursor = query.rows(connection, select, alerts.c.id, newest_first=True)
        return Page(items=_shown(connection, rows), next=cursor)


@router.get("/alerts/{id}")
def get_alert(
    alert_id: Annotated[int, Path(alias="id", ge=1, le=MAX_ID, examples=[1])], database: Store
) -> Alert:
    with database.read() as connection:
        rows = list(connection.execute(alerts.select().where(alerts.c.id == alert_id)))
        if not rows:
            raise NotFoundError(f"There is no alert with id {alert_id}. GET /v1/alerts lists them.")
        return _shown(connection, rows)[0]


@router.get("/channels")
def list_channels(settings: Configured) -> Page[Channel]:
    """The names that a watch's `notify` may have. The operator defines them in FORERUN_CHANNELS."""
    return Page(items=[Channel(name=name) for name in sorted(settings.channels)], next=None)
