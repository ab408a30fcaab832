"""The readings that a forecast starts from, stored or sent with the request."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, TooSlowError, quote
from forerun.base.times import Floats, Ints, parse_bound
from forerun.forecasting.shapes import ForecastRequest
from forerun.ingest.batch import in_time_order
from forerun.ingest.json_points import Readings
from forerun.registry.loading import Loaded
from forerun.series import catalogue, points
from forerun.series.catalogue import Series
from forerun.series.grid import Grid, lay_out
from forerun.series.steps import Step
from forerun.training.history import MAX_READINGS

QUICK_READINGS = 2_000


@dataclass(frozen=True)
class Recent:
    """`grid` ends on the `reading` at the time `newest`. `origin` is the one asked for, if any."""

    series: str
    grid: Grid
    newest: int
    reading: float
    origin: int | None
    bounds: tuple[float | None, float | None]
    warnings: list[str]


def read_recent(
    connection: sa.Connection, request: ForecastRequest, loaded: Loaded, quick: bool
) -> Recent:
    name, step = request.series or loaded.source.series, loaded.step
    origin = parse_bound(request.origin, step.clock, "origin")
    # Two steps more than the model reads, so that its oldest cell is whole.
    reach = (loaded.model.context + 2) * step.length
    warnings: list[str] = []
    if request.history is not None:
        found = catalogue.find(connection, name)
        times, values, warnings = _sent(request.history, step, origin, reach)
    else:
        found = catalogue.named(connection, name)
        _require_kind(step, found.clock, f"the series {quote(name)}")
        times, values = _stored(
            connection, found, origin, reach, QUICK_READINGS if quick else MAX_READINGS
        )
        if quick and len(times) == QUICK_READINGS:
            raise TooSlowError
    if not len(times):
        where = "`history`" if request.history else f"The series {quote(name)}"
        when = "" if origin is None else f" at or before the origin {request.origin}"
        raise InvalidError(f"{where} has no reading{when} to forecast from.")
    zone = (found.timezone if found else None) or loaded.source.timezone
    bounds = (found.min, found.max) if found else (None, None)
    return Recent(
        name,
        lay_out(times, values, step, zone),
        int(times[-1]),
        float(values[-1]),
        origin,
        bounds,
        warnings,
    )


def _stored(
    connection: sa.Connection, found: Series, origin: int | None, reach: int, limit: int
) -> tuple[Ints, Floats]:
    last = found.last
    if origin is not None and last is not None and origin < last:
        times, _ = points.newest(connection, found, None, origin, 1)
        last = int(times[0]) if len(times) else None
    if last is None:
        return np.empty(0, dtype=np.int64), np.empty(0)
    return points.newest(connection, found, last - reach, last, limit)


def _sent(
    history: Readings, step: Step, origin: int | None, reach: int
) -> tuple[Ints, Floats, list[str]]:
    batch, warnings = history.to_batch("", "history.")
    _require_kind(step, batch.clock, "`history`")
    times = batch.times
    if times is None:
        times = np.arange(len(batch.values)) * step.count
    times, values = in_time_order(times, batch.values)
    usable = ~np.isnan(values) & (origin is None or times <= origin)
    if usable.any():
        usable &= times >= int(times[usable][-1]) - reach
    return times[usable], values[usable], warnings


def _require_kind(step: Step, clock: bool, what: str) -> None:
    if clock != step.clock:
        kind = "RFC 3339 `times`" if step.clock else "sample numbers as its times"
        raise InvalidError(f"The model has a step of {step.written()}, so {what} needs {kind}.")
