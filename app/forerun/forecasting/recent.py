"""The readings that a forecast starts from, stored or sent with the request."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, TooSlowError, quote
from forerun.base.times import Floats, Ints, format_time, parse_bound
from forerun.forecasting.covariates import read_covariates
from forerun.forecasting.schemas import ForecastOptions, ForecastRequest
from forerun.formats.batch import in_time_order
from forerun.formats.json_points import Readings
from forerun.registry.loading import Loaded
from forerun.series import catalogue, points
from forerun.series.catalogue import Series
from forerun.series.grid import Grid, resample
from forerun.series.steps import Step
from forerun.training.history import MAX_READINGS
from forerun_models import MAX_FORECAST_HORIZON, Covariates

INLINE_READINGS = 2_000


@dataclass(frozen=True)
class RecentReadings:
    """`grid` ends on the `reading` at the time `newest`. `origin` is the one asked for, if any, and
    lies `lead` steps after that. `covariates` begin with the grid, and span the horizon too."""

    series: str
    grid: Grid
    newest: int
    reading: float
    origin: int | None
    bounds: tuple[float | None, float | None]
    warnings: list[str]
    lead: int = 0
    covariates: Covariates | None = None


def resolve_series(asked: str | None, loaded: Loaded, or_else: str = "") -> str:
    if asked is None and (fleet := loaded.source.fleet):
        raise InvalidError(
            f"The model is of a fleet, so name a `series`, such as {quote(next(iter(fleet)))}."
            + or_else
        )
    return asked or loaded.source.series


def read_recent(
    connection: sa.Connection, request: ForecastRequest, loaded: Loaded, inline: bool
) -> RecentReadings:
    if request.history is None:
        name = resolve_series(
            request.series, loaded, " POST /v1/forecasts/batch forecasts them all."
        )
        found = catalogue.named(connection, name)
        return read_stored(connection, found, request, loaded, inline=inline)
    # Readings that come with no name are a new sensor's to a fleet.
    name, step = request.series or loaded.source.series, loaded.step
    origin = parse_bound(request.origin, step.clock, "origin")
    times, values, warnings = _sent(request.history, step, origin, _reach(loaded))
    _require_readings(times, "`history`", request)
    recent = _recent(
        connection, name, catalogue.find(connection, name), times, values, request, loaded
    )
    return replace(recent, warnings=[*warnings, *recent.warnings])


def read_stored(
    connection: sa.Connection,
    found: Series,
    request: ForecastOptions,
    loaded: Loaded,
    *,
    inline: bool = False,
    until: int | None = None,
    more_steps: int = 0,
) -> RecentReadings:
    """`until` passes over later readings without making an origin of it."""
    step, last = loaded.step, found.last
    if found.clock != step.clock:
        raise _wrong_kind(step, f"the series {quote(found.name)}")
    if inline and loaded.source.wanted():
        raise TooSlowError
    until = parse_bound(request.origin, step.clock, "origin") if until is None else until
    if until is not None and last is not None and until < last:
        times, _ = points.newest(connection, found, None, until, 1)
        last = int(times[0]) if len(times) else None
    times, values = np.empty(0, dtype=np.int64), np.empty(0)
    if last is not None:
        first, limit = (
            last - _reach(loaded, more_steps),
            INLINE_READINGS if inline else MAX_READINGS,
        )
        times, values = points.newest(connection, found, first, last, limit)
    if inline and len(times) == INLINE_READINGS:
        raise TooSlowError
    _require_readings(times, f"The series {quote(found.name)}", request)
    return _recent(connection, found.name, found, times, values, request, loaded)


def _reach(loaded: Loaded, more_steps: int = 0) -> int:
    # Two steps more than the model reads, so that its oldest cell is whole.
    return (loaded.model.context + 2 + more_steps) * loaded.step.length


def _require_readings(times: Ints, where: str, request: ForecastOptions) -> None:
    if not len(times):
        when = "" if request.origin is None else f" at or before the origin {request.origin}"
        raise InvalidError(f"{where} has no reading{when} to forecast from.")


def _recent(
    connection: sa.Connection,
    name: str,
    found: Series | None,
    times: Ints,
    values: Floats,
    request: ForecastOptions,
    loaded: Loaded,
) -> RecentReadings:
    step, trained = loaded.step, loaded.source.spans().get(name)
    own = found.timezone if found else None
    grid = resample(times, values, step, own or (trained or loaded.source).timezone)
    origin, horizon = (
        parse_bound(request.origin, step.clock, "origin"),
        request.horizon or loaded.model.horizon,
    )
    lead = 0 if origin is None else grid.steps_until(origin)
    if lead + horizon > MAX_FORECAST_HORIZON:
        raise InvalidError(
            f"`origin` is {lead:,} steps after the last reading, at "
            f"{format_time(int(times[-1]), step.clock)}, and a forecast can end at most "
            f"{MAX_FORECAST_HORIZON:,} steps after it. Use an earlier origin, or leave it out."
        )
    given, warnings = None, list[str]()
    if loaded.source.wanted() or request.past_covariates or request.future_covariates:
        # The calendar stays in the zone that was learned, even if the series has since got another.
        zone = trained.timezone if trained else own or loaded.source.timezone
        about = name, found.tags if found else {}, zone
        given, warnings = read_covariates(connection, request, loaded, grid, lead, origin, about)
    bounds = (found.min, found.max) if found else (None, None)
    return RecentReadings(
        name, grid, int(times[-1]), float(values[-1]), origin, bounds, warnings, lead, given
    )


def _sent(
    history: Readings, step: Step, origin: int | None, reach: int
) -> tuple[Ints, Floats, list[str]]:
    batch, warnings = history.to_batch("", "history.")
    if batch.clock != step.clock:
        raise _wrong_kind(step, "`history`")
    times = batch.times
    if times is None:
        times = np.arange(len(batch.values)) * step.count
    times, values = in_time_order(times, batch.values)
    usable = ~np.isnan(values) & (origin is None or times <= origin)
    if usable.any():
        usable &= times >= int(times[usable][-1]) - reach
    return times[usable], values[usable], warnings


def _wrong_kind(step: Step, what: str) -> InvalidError:
    kind = "RFC 3339 `times`" if step.clock else "sample numbers as its times"
    return InvalidError(f"The model has a step of {step.written()}, so {what} needs {kind}.")
