"""The forecasts that watches issued, as they are stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from forerun.base.database import Row, put
from forerun.base.errors import InvalidError
from forerun.base.times import LAST_YEAR, LATEST, Floats, Ints, Time, format_moment, format_time
from forerun.forecasting.limits import LimitForecast
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.schemas import Forecast
from forerun.series.interpretation.kinds import KindName
from forerun.training.schemas import QUICK_VERSION
from forerun.watching.scoring import packing
from forerun.watching.tables import issued

# The quantiles that a watch forecasts. The outer two serve the anomaly rule.
LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]
# The order in which the arrays of an `Issued` are packed. It is a stored format.
ROWS = ("values", "lowest", "lower", "upper", "highest", "widening")
# The most forecasts of a series that `thin` keeps. It bounds the store, and is about four horizons.
_MOST_KEPT = 100


class IssuedForecast(BaseModel):
    issued: str
    version: int = Field(description="0 for a quick model.")
    series: str
    kind: KindName = Field(description="What the series was taken for.")
    origin: Time
    times: list[Time]
    values: list[float]
    quantiles: dict[str, list[float]]
    limits: list[LimitForecast]


@dataclass(frozen=True)
class Issued:
    """A forecast as a watch stores it.

    `lowest`, `lower`, `upper` and `highest` are the quantiles 0.001, 0.1, 0.9 and 0.999, already
    scaled by `widening`. `details` has `version`, `fit_id`, `step`, `kind`, `limits`, the last
    `reading`, and `retraction_seen`, the id of the series' newest retraction at the time.
    """

    origin: int
    details: dict[str, Any]
    times: Ints
    values: Floats
    lowest: Floats
    lower: Floats
    upper: Floats
    highest: Floats
    widening: Floats

    @classmethod
    def of(
        cls,
        made: Forecast,
        recent: RecentReadings,
        fit_id: str,
        widening: list[float],
        retraction_seen: int,
    ) -> "Issued":
        due = recent.grid.times_at(0, len(made.values))
        if due[-1] > LATEST and recent.grid.step.clock:
            raise InvalidError(f"A watch cannot forecast past the year {LAST_YEAR}.")
        times = np.array(due, np.int64)
        details = made.model_dump(mode="json", include={"step", "kind", "limits"})
        details["version"] = made.version or QUICK_VERSION
        bands = [made.quantiles[repr(level)] for level in LEVELS if level != 0.5]
        factors = np.array(widening)[np.minimum(np.arange(len(made.values)), len(widening) - 1)]
        for limit in details["limits"]:
            for field in limit.keys() & {"first_crossing", "time_to_limit"}:
                limit[field] = {level: limit[field][level] for level in ("0.1", "0.5", "0.9")}
        details |= {"fit_id": fit_id, "reading": recent.reading, "retraction_seen": retraction_seen}
        return cls(int(times[0]), details, times[1:], *np.array([made.values, *bands, factors]))

    @classmethod
    def read(cls, row: Row) -> "Issued":
        path = packing.decompress(row.path) if row.details.get("compressed") else row.path
        times, rows = packing.unpack(path, len(ROWS))
        return cls(row.origin, row.details, times, *rows)

    def packed(self) -> bytes:
        return packing.pack(self.times, np.array([getattr(self, name) for name in ROWS]))

    def compressed(self) -> bytes:
        """Rounded, far more finely than the forecast is accurate."""
        readings = np.array([getattr(self, name) for name in ROWS[:-1]])
        rows = np.vstack(
            [
                packing.rounded(readings, self.upper - self.lower),
                packing.rounded(self.widening[None], self.widening),
            ]
        )
        return packing.compress(packing.pack(self.times, rows))


def store(
    connection: sa.Connection,
    watch_id: int,
    model_id: int,
    series: str,
    forecast: Issued,
    scored: bool,
    now: int,
    compress: bool,
) -> None:
    """Replaces any forecast from the same origin. `scored` marks it to be scored later."""
    fields = {
        "model_id": model_id,
        "series": series,
        "created": now,
        "scored_until": int(forecast.times[-1]) if scored else None,
        "details": forecast.details | ({"compressed": True} if compress else {}),
        "path": forecast.compressed() if compress else forecast.packed(),
    }
    put(connection, issued, {"watch_id": watch_id, "origin": forecast.origin, **fields})


_NEWEST = (
    issued.select()
    .where(issued.c.watch_id == sa.bindparam("watch"), issued.c.origin <= sa.bindparam("until"))
    .where(issued.c.series == sa.bindparam("series"))
    .order_by(issued.c.origin.desc())
    .limit(1)
)


def newest(connection: sa.Connection, watch_id: int, series: str, until: int) -> Issued | None:
    row = connection.execute(_NEWEST, {"watch": watch_id, "series": series, "until": until}).first()
    return None if row is None else Issued.read(row)


def drop_after(connection: sa.Connection, watch_id: int, series: str, origin: int) -> None:
    """Delete the forecasts from later origins, whose readings are gone."""
    own = issued.delete().filter_by(watch_id=watch_id, series=series)
    connection.execute(own.where(issued.c.origin > origin))


_OF_A_SERIES = sa.and_(
    issued.c.watch_id == sa.bindparam("watch"), issued.c.series == sa.bindparam("name")
)
_ORIGINS = (
    sa.select(issued.c.origin, issued.c.scored_until)
    .where(_OF_A_SERIES)
    .order_by(issued.c.origin.desc())
)
_DELETE = issued.delete().where(_OF_A_SERIES, issued.c.origin == sa.bindparam("at"))


def thin(connection: sa.Connection, watch_id: int, series: str, until: int) -> None:
    """Keep the newest forecast from up to the time `until`, later ones, and those that are scored.

    The next tick looks for anomalies with the first of these.
    """
    key = {"watch": watch_id, "name": series}
    older = [row for row in connection.execute(_ORIGINS, key) if row.origin <= until][1:]
    kept = [row.origin for row in older if row.scored_until is not None][:_MOST_KEPT]
    if gone := {row.origin for row in older}.difference(kept):
        connection.execute(_DELETE, [{**key, "at": origin} for origin in gone])


def kind_of(forecast: Issued) -> KindName:
    """Release 0.2 stored none, and took every series for a gauge."""
    kind: KindName = forecast.details.get("kind", "gauge")
    return kind


def show(row: Row) -> IssuedForecast:
    own, clock = Issued.read(row), isinstance(row.details["step"], str)
    bands = {"0.1": own.lower, "0.5": own.values, "0.9": own.upper}
    return IssuedForecast(
        issued=format_moment(row.created),
        version=row.details["version"],
        series=row.series,
        kind=kind_of(own),
        origin=format_time(own.origin, clock),
        times=[format_time(time, clock) for time in own.times.tolist()],
        values=own.values.tolist(),
        quantiles={level: band.tolist() for level, band in bands.items()},
        limits=row.details["limits"],
    )
