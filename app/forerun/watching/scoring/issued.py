"""The forecasts that watches issued, as they are stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from forerun.base.database import Row, put
from forerun.base.times import Floats, Ints, Time, format_moment, format_time, parse_times
from forerun.forecasting.limits import LimitForecast
from forerun.forecasting.schemas import Forecast
from forerun.watching.tables import issued

# The quantiles that a watch forecasts. The outer two serve the anomaly rule.
LEVELS = [0.001, 0.1, 0.5, 0.9, 0.999]
# The order in which the arrays of an `Issued` are packed. It is a stored format.
ROWS = ("values", "lowest", "lower", "upper", "highest", "widening")


class IssuedForecast(BaseModel):
    issued: str
    version: int
    series: str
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
        fit_id: str,
        reading: float,
        widening: list[float],
        retraction_seen: int,
    ) -> "Issued":
        times = parse_times([made.origin, *made.times], "times").times
        details = made.model_dump(mode="json", include={"version", "step", "kind", "limits"})
        bands = [made.quantiles[repr(level)] for level in LEVELS if level != 0.5]
        factors = np.array(widening)[np.minimum(np.arange(len(made.values)), len(widening) - 1)]
        for limit in details["limits"]:
            limit["first_crossing"] = {k: limit["first_crossing"][k] for k in ("0.1", "0.5", "0.9")}
        details |= {"fit_id": fit_id, "reading": reading, "retraction_seen": retraction_seen}
        return cls(int(times[0]), details, times[1:], *np.array([made.values, *bands, factors]))

    @classmethod
    def read(cls, row: Row) -> "Issued":
        steps = len(row.path) // 8 // (len(ROWS) + 1)
        arrays = np.frombuffer(row.path, "<f8", offset=8 * steps).reshape(-1, steps)
        return cls(row.origin, row.details, np.frombuffer(row.path, "<i8", steps), *arrays)

    def packed(self) -> bytes:
        rows = np.array([getattr(self, name) for name in ROWS], "<f8")
        return self.times.astype("<i8").tobytes() + rows.tobytes()


def store(
    connection: sa.Connection,
    watch_id: int,
    model_id: int,
    series: str,
    forecast: Issued,
    scored: bool,
    now: int,
) -> None:
    """Replaces any forecast from the same origin. `scored` marks it to be scored later."""
    fields = {
        "model_id": model_id,
        "series": series,
        "created": now,
        "scored_until": int(forecast.times[-1]) if scored else None,
        "details": forecast.details,
        "path": forecast.packed(),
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


def show(row: Row) -> IssuedForecast:
    own, clock = Issued.read(row), isinstance(row.details["step"], str)
    bands = {"0.1": own.lower, "0.5": own.values, "0.9": own.upper}
    return IssuedForecast(
        issued=format_moment(row.created),
        version=row.details["version"],
        series=row.series,
        origin=format_time(own.origin, clock),
        times=[format_time(time, clock) for time in own.times.tolist()],
        values=own.values.tolist(),
        quantiles={level: band.tolist() for level, band in bands.items()},
        limits=row.details["limits"],
    )
