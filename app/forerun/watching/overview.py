"""Every watched series in one list, the most urgent first."""

from collections import defaultdict
from typing import Annotated

import numpy as np
import sqlalchemy as sa
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from forerun.base.capacity import LARGE
from forerun.base.database import Row, Store
from forerun.base.fields import Page
from forerun.base.times import Time, format_time
from forerun.series import catalogue, summaries
from forerun.series.interpretation.kinds import KindName
from forerun.series.routes.series_routes import Series
from forerun.series.selection.selectors import TaggedQuery
from forerun.series.tables import series
from forerun.watching.alerts.episodes import AlertKind
from forerun.watching.schemas import Watched
from forerun.watching.scoring import issued
from forerun.watching.tables import alerts, watched, watches
from forerun.watching.watches import show_series

router = APIRouter(tags=["Watches"])
# The points on each side of the origin in a small chart.
_POINTS = 32
_own = watched.c
_PAUSED = watches.c.due.is_(None)
_FIRING = sa.and_(alerts.c.watch_id == _own.watch_id, alerts.c.series == _own.series)
_HAS_ALERT = sa.exists().where(_FIRING, alerts.c.resolved.is_(None))
_ALL = watched.join(watches).outerjoin(series, series.c.name == _own.series)
_BY_URGENCY = (
    _PAUSED,
    _own.seconds_left.asc().nulls_last(),
    _HAS_ALERT.desc(),
    _own.probability.desc().nulls_last(),
    _own.series,
    _own.watch_id,
)


class SmallChart(BaseModel):
    """The readings of one horizon and the newest forecast, each in a few points."""

    kind: KindName
    past: list[Time]
    min: list[float] = Field(description="Of the readings about each time in `past`.")
    max: list[float]
    times: list[Time]
    values: list[float]
    lower: list[float] = Field(description="The least 0.1 quantile about each of `times`.")
    upper: list[float] = Field(description="The greatest 0.9 quantile.")


class OverviewItem(Watched):
    watch: int
    paused: bool
    alerts: list[AlertKind] = Field(description="The kinds of its alerts that are firing.")
    details: Series | None = Field(description="Null if the series was deleted.")
    chart: SmallChart | None


class Overview(Page[OverviewItem]):
    total: int = Field(description="How many match, on all pages.")
    alerting: int = Field(description="How many of those have a firing alert.")


class OverviewQuery(TaggedQuery):
    limit: int = Field(25, ge=1, le=100, description="Items in a page.")


@router.get("/v1/overview", dependencies=[LARGE])
def get_overview(query: Annotated[OverviewQuery, Query()], database: Store) -> Overview:
    """The series of all watches, by the time left until a limit is more likely crossed than not.

    After those come series with a firing alert, then the rest by their odds, then paused ones.
    """
    matching = (*query.matching(_own.series), *query.tagged())
    first = int(query.cursor or 0)
    keys = sa.select(_own.watch_id, _own.series, _PAUSED.label("paused")).select_from(_ALL)
    counts = sa.select(sa.func.count(), sa.func.count(sa.case((_HAS_ALERT, 1)))).select_from(_ALL)
    with database.read() as connection:
        total, alerting = connection.execute(counts.where(*matching)).one()
        page = keys.where(*matching).order_by(*_BY_URGENCY).offset(first).limit(query.limit)
        items = _items(connection, list(connection.execute(page)))
    more = str(first + query.limit) if first + query.limit < total else None
    return Overview(items=items, next=more, total=total, alerting=alerting)


def _items(connection: sa.Connection, keys: list[Row]) -> list[OverviewItem]:
    names, ids = [key.series for key in keys], {key.watch_id for key in keys}
    stored, kinds = catalogue.find_all(connection, names), defaultdict(list)
    firing = alerts.select().where(
        alerts.c.watch_id.in_(ids), alerts.c.series.in_(names), alerts.c.resolved.is_(None)
    )
    for alert in connection.execute(firing.order_by(alerts.c.id)):
        kinds[alert.watch_id, alert.series].append(alert.kind)
    items = []
    for watch_id, name, paused in keys:
        row = connection.execute(watched.select().filter_by(watch_id=watch_id, series=name)).first()
        # Its watch may just have been deleted.
        if row is None:
            continue
        found, shown = stored.get(name), show_series(row)
        items.append(
            OverviewItem(
                **dict(shown),
                watch=watch_id,
                paused=paused,
                alerts=list(dict.fromkeys(kinds[watch_id, name])),
                details=found and Series.of(found),
                chart=_chart(connection, watch_id, found) if found and shown.latest else None,
            )
        )
    return items


def _chart(connection: sa.Connection, watch_id: int, found: catalogue.Series) -> SmallChart | None:
    made = issued.newest(connection, watch_id, found.name, 2**63 - 1)
    if made is None or isinstance(made.details["step"], str) != found.clock:
        return None
    count = len(made.times)
    # A short horizon gets a longer past, so that the chart shows a course.
    length = (int(made.times[-1]) - made.origin) * max(_POINTS, count) // count
    past = summaries.summarise(connection, found, made.origin - length, None, _POINTS)
    begins = np.unique(np.arange(_POINTS) * count // _POINTS)
    ends = np.append(begins[1:], count) - 1
    return SmallChart(
        kind=issued.kind_of(made),
        past=[format_time(bucket.last, found.clock) for bucket in past],
        min=[bucket.low for bucket in past],
        max=[bucket.high for bucket in past],
        times=[format_time(time, found.clock) for time in made.times[ends].tolist()],
        values=made.values[ends].tolist(),
        lower=np.minimum.reduceat(made.lower, begins).tolist(),
        upper=np.maximum.reduceat(made.upper, begins).tolist(),
    )
