"""The readings that a forecast starts from, stored or sent with the request."""

from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, TooSlowError, quote
from forerun.base.times import Floats, Ints, format_time, parse_bound
from forerun.forecasting.covariates import Target, read_covariates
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

# A forecast that needs this many readings leaves the event loop. This only bounds time.
_INLINE_READINGS = 2_000


@dataclass(frozen=True)
class RecentReadings:
    """All that a forecast of one series starts from.

    Attributes:
        newest: The time of the newest reading, at which `grid` ends.
        reading: The value of that reading.
        origin: The origin that the request gave, if any.
        bounds: The series' physical `min` and `max`.
        lead: The steps from the end of `grid` to `origin`.
        covariates: They begin with `grid` and run to the end of the horizon.
    """

    series: str
    grid: Grid
    newest: int
    reading: float
    origin: int | None
    bounds: tuple[float | None, float | None]
    warnings: list[str]
    lead: int = 0
    covariates: Covariates | None = None


def resolve_series(asked: str | None, loaded: Loaded, hint: str = "") -> str:
    """The series asked for, or else the model's own. `hint` ends the error for a fleet."""
    if asked is None and (fleet := loaded.source.fleet):
        raise InvalidError(
            f"The model is of a fleet, so name a `series`, such as {quote(next(iter(fleet)))}."
            + hint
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
    # A fleet's model treats a history with no `series` as a sensor that it never saw.
    name, step = request.series or loaded.source.series, loaded.step
    origin = parse_bound(request.origin, step.clock, "origin")
    times, values, warnings = _parse_history(request.history, step, origin, _lookback(loaded))
    _require_readings(times, "`history`", request)
    recent = _prepare(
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
    """Read as much of a stored series as the model needs, and `more_steps` before that.

    `until` ignores later readings as an origin does, but the forecast still starts at the newest
    reading that is left. With `inline`, a large read raises `TooSlowError`.
    """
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
            last - _lookback(loaded, more_steps),
            _INLINE_READINGS if inline else MAX_READINGS,
        )
        times, values = points.newest(connection, found, first, last, limit)
    if inline and len(times) == _INLINE_READINGS:
        raise TooSlowError
    _require_readings(times, f"The series {quote(found.name)}", request)
    return _prepare(connection, found.name, found, times, values, request, loaded)


def _lookback(loaded: Loaded, more_steps: int = 0) -> int:
    """The span of time to read: two steps more than the model uses, so its oldest cell is whole."""
    return (loaded.model.context + 2 + more_steps) * loaded.step.length


def _require_readings(times: Ints, where: str, request: ForecastOptions) -> None:
    if not len(times):
        when = "" if request.origin is None else f" at or before the origin {request.origin}"
        raise InvalidError(f"{where} has no reading{when} to forecast from.")


def _prepare(
    connection: sa.Connection,
    name: str,
    found: Series | None,
    times: Ints,
    values: Floats,
    request: ForecastOptions,
    loaded: Loaded,
) -> RecentReadings:
    step, trained = loaded.step, loaded.source.spans().get(name)
    own_zone = found.timezone if found else None
    grid = resample(times, values, step, own_zone or (trained or loaded.source).timezone)
    origin = parse_bound(request.origin, step.clock, "origin")
    horizon = request.horizon or loaded.model.horizon
    lead = 0 if origin is None else grid.steps_until(origin)
    if lead + horizon > MAX_FORECAST_HORIZON:
        raise InvalidError(
            f"`origin` is {lead:,} steps after the last reading, at "
            f"{format_time(int(times[-1]), step.clock)}, and a forecast can end at most "
            f"{MAX_FORECAST_HORIZON:,} steps after it. Use an earlier origin, or leave it out."
        )
    covariates, warnings = None, list[str]()
    if loaded.source.wanted() or request.past_covariates or request.future_covariates:
        # The calendar keeps the zone that it was trained in, even if the series' zone has changed.
        zone = trained.timezone if trained else own_zone or loaded.source.timezone
        target = Target(name, found.tags if found else {}, zone)
        covariates, warnings = read_covariates(
            connection, request, loaded, grid, lead, origin, target
        )
    bounds = (found.min, found.max) if found else (None, None)
    return RecentReadings(
        name, grid, int(times[-1]), float(values[-1]), origin, bounds, warnings, lead, covariates
    )


def _parse_history(
    history: Readings, step: Step, origin: int | None, lookback: int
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
        usable &= times >= int(times[usable][-1]) - lookback
    return times[usable], values[usable], warnings


def _wrong_kind(step: Step, what: str) -> InvalidError:
    kind = "RFC 3339 `times`" if step.clock else "sample numbers as its times"
    return InvalidError(f"The model has a step of {step.written()}, so {what} needs {kind}.")
