"""Routes over alerts."""

from typing import Annotated, Literal

import sqlalchemy as sa
from fastapi import APIRouter, Path, Query
from pydantic import Field

from forerun.base.database import Row, Store
from forerun.base.errors import NotFoundError
from forerun.base.fields import MAX_ID, ModelName, Page, PageQuery, SeriesName
from forerun.watching.alerts.episodes import Alert, Kind
from forerun.watching.tables import alerts, deliveries

router = APIRouter(prefix="/v1/alerts", tags=["Watches"])


class AlertsQuery(PageQuery):
    status: Literal["firing", "resolved"] | None = None
    kind: Kind | None = None
    model: ModelName | None = None
    series: SeriesName | None = None
    watch: int | None = Field(None, ge=1, le=MAX_ID, serialization_alias="watch_id")


def _shown(connection: sa.Connection, rows: list[Row]) -> list[Alert]:
    own = deliveries.c
    sent = sa.select(own.alert_id, own.due, own.attempts, own.error).order_by(own.id)
    found = connection.execute(sent.where(own.alert_id.in_([row.id for row in rows])))
    newest = {delivery.alert_id: delivery for delivery in found}
    return [Alert.of(row, newest.get(row.id)) for row in rows]


@router.get("")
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


@router.get("/{id}")
def get_alert(
    alert_id: Annotated[int, Path(alias="id", ge=1, le=MAX_ID, examples=[1])], database: Store
) -> Alert:
    with database.read() as connection:
        rows = list(connection.execute(alerts.select().where(alerts.c.id == alert_id)))
        if not rows:
            raise NotFoundError(f"There is no alert with id {alert_id}. GET /v1/alerts lists them.")
        return _shown(connection, rows)[0]
