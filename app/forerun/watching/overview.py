"""Every watched series in one list, the most urgent first."""

import time
from collections import defaultdict
from typing import Annotated, Any

import numpy as np
import sqlalchemy as sa
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from forerun.base.capacity import LARGE
from forerun.base.database import Row, Store
from forerun.base.fields import Page
from forerun.base.times import SECOND, Time, format_time
from forerun.series import catalogue, summaries
from forerun.series.interpretation.kinds import KindName
from forerun.series.routes.series_routes import Series
from forerun.series.selection.selectors import TaggedQuery
from forerun.series.tables import series
from forerun.watching.schemas import AlertKind, Watched
from forerun.watching.scoring import issued
from forerun.watching.showing import is_renewing, show_series
from forerun.watching.state import SeriesState
from forerun.watching.tables import IS_FIRING, alerts, watched, watches

router = APIRouter(tags=["Watches"])
# The points on each side of the origin in a small chart.
_POINTS = 32
_own = watched.c
_PAUSED = watches.c.due.is_(None)
_OF_THE_ROW = sa.and_(alerts.c.watch_id == _own.watch_id, alerts.c.series == _own.series)
_HAS_ALERT = sa.exists().where(_OF_THE_ROW, IS_FIRING)
_ALL = watched.join(watches).outerjoin(series, series.c.name == _own.series)
_BY_URGENCY = (
    _PAUSED,
    sa.case((_own.seconds_left == 0, 0), else_=1),
    _own.crossing.asc().nulls_last(),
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
    watch_name: str | None
    paused: bool
    seconds_left: float | None = Field(
        description="From now, until a limit is more likely crossed than not. 0 if a reading is "
        "beyond one, or if it is `overdue`. Null if no current forecast expects a crossing."
    )
    crossed: bool = Field(description="The newest reading is beyond a limit.")
    overdue: bool = Field(description="That time has passed, and no reading has shown a crossing.")
    expired: bool = Field(description="The forecast's last step has passed, so it says nothing.")
    alerts: list[AlertKind] = Field(description="The kinds of its alerts that are firing.")
    details: Series | None = Field(description="Null if the series was deleted.")
    chart: SmallChart | None


class Overview(Page[OverviewItem]):
    total: int = Field(description="How many match, on all pages.")
    alerting: int = Field(description="How many of those have a firing alert.")
    unchecked: int = Field(description="How many of those wait for their watch's first check.")


class OverviewQuery(TaggedQuery):
    limit: int = Field(25, ge=1, le=100, description="Items in a page.")


@router.get("/v1/overview", dependencies=[LARGE])
def get_overview(query: Annotated[OverviewQuery, Query()], database: Store) -> Overview:
    """The series of all watches, by the time left until a limit is more likely crossed than not.

    After those come series with a firing alert, then the rest by their odds, then paused ones.
    """
    matching = (*query.matching(_own.series), *query.tagged())
    first = int(query.cursor or 0)
    keys = sa.select(_own.watch_id, _own.series).select_from(_ALL)
    counts = sa.select(
        sa.func.count(),
        sa.func.count(sa.case((_HAS_ALERT, 1))),
        sa.func.count(sa.case((~_own.checked & ~_PAUSED, 1))),
    ).select_from(_ALL)
    with database.read() as connection:
        total, alerting, unchecked = connection.execute(counts.where(*matching)).one()
        page = keys.where(*matching).order_by(*_BY_URGENCY).offset(first).limit(query.limit)
        items = _items(connection, list(connection.execute(page)), time.time_ns())
    more = str(first + query.limit) if first + query.limit < total else None
    return Overview(items=items, next=more, total=total, alerting=alerting, unchecked=unchecked)


def _items(connection: sa.Connection, keys: list[Row], now: int) -> list[OverviewItem]:
    names, ids = [key.series for key in keys], {key.watch_id for key in keys}
    stored, kinds = catalogue.find_all(connection, names), defaultdict(list)
    firing = alerts.select().where(
        alerts.c.watch_id.in_(ids), alerts.c.series.in_(names), IS_FIRING
    )
    for alert in connection.execute(firing.order_by(alerts.c.id)):
        kinds[alert.watch_id, alert.series].append(alert.kind)
    by_id = {
        row.id: row for row in connection.execute(watches.select().where(watches.c.id.in_(ids)))
    }
    items = []
    for watch_id, name in keys:
        row = connection.execute(watched.select().filter_by(watch_id=watch_id, series=name)).first()
        # Its watch may just have been deleted.
        if row is None or (watch := by_id.get(watch_id)) is None:
            continue
        found, shown = stored.get(name), show_series(row, watch)
        # A paused watch shows no figure here, since any would pass for a current one.
        if watch.due is None:
            shown.latest = None
        items.append(
            OverviewItem(
                **dict(shown),
                **_time_left(row, watch, shown, now),
                watch=watch_id,
                watch_name=watch.name,
                paused=watch.due is None,
                alerts=list(dict.fromkeys(kinds[watch_id, name])),
                details=found and Series.of(found),
                chart=_chart(connection, watch_id, found) if found and shown.latest else None,
            )
        )
    return items


def _time_left(row: Row, watch: Row, shown: Watched, now: int) -> dict[str, Any]:
    is_current = shown.latest is not None and shown.latest.current
    crossed = row.seconds_left == 0 and is_renewing(watch)
    left = (row.crossing - now) / SECOND if is_current and row.crossing and not crossed else None
    return {
        "seconds_left": 0 if crossed else left and max(left, 0),
        "crossed": crossed,
        "overdue": left is not None and left <= 0,
        "expired": is_current and SeriesState.model_validate(row.memory).has_expired(now),
    }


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
        times=[format_time(end, found.clock) for end in made.times[ends].tolist()],
        values=made.values[ends].tolist(),
        lower=np.minimum.reduceat(made.lower, begins).tolist(),
        upper=np.maximum.reduceat(made.upper, begins).tolist(),
    )
