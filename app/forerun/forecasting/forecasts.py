"""Making a forecast."""

import asyncio
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi.concurrency import run_in_threadpool

from forerun.base.database import Database, Row
from forerun.base.errors import InvalidError, TooSlowError
from forerun.base.sizes import turn
from forerun.base.times import format_time
from forerun.forecasting.limits import LimitForecast
from forerun.forecasting.recent import Recent, read_recent
from forerun.forecasting.shapes import DEFAULT_LEVELS, Forecast, ForecastRequest
from forerun.forecasting.tracks import Track, read_track
from forerun.forecasting.trust import assess
from forerun.registry.loading import Loaded, ModelCache
from forerun.registry.versions import open_version
from forerun_models import FittedModel
from forerun_models.limits import MAX_FORECAST_HORIZON

_MOST_QUANTILE_VALUES = 500_000
_QUICK_STEPS, _QUICK_LEVELS, _QUICK_WEIGHTS = 100, 20, 60_000


async def make_forecast(
    database: Database, cache: ModelCache, request: ForecastRequest, turns: asyncio.Semaphore
) -> Forecast:
    """A small forecast from SQLite, whose reads never wait, is made on the event loop: handing it
    to a thread and back takes longer than the work. Any other goes to a thread."""
    if database.is_sqlite and request.history is None:
        with suppress(TooSlowError):
            return _make(database, cache, request, quick=True)
    async with turn(turns):
        return await run_in_threadpool(_make, database, cache, request, quick=False)


def _make(database: Database, cache: ModelCache, request: ForecastRequest, quick: bool) -> Forecast:
    with database.read() as connection:
        located, loaded = open_version(connection, cache, request.model, request.version, quick)
        recent = read_recent(connection, request, loaded, quick)
        track = read_track(connection, request, located, loaded)
    return forecast_version(located, loaded, recent, request, track, quick)


def forecast_version(
    located: Row,
    loaded: Loaded,
    recent: Recent,
    request: ForecastRequest,
    track: Track | None,
    quick: bool = False,
) -> Forecast:
    made = forecast_from(loaded.model, located.number, recent, request, track, quick)
    if located.retraction is not None:
        made.warnings.append(
            "This version trained on readings that were retracted. Train it again."
        )
    return made


def forecast_from(
    model: FittedModel,
    version: int,
    recent: Recent,
    request: ForecastRequest,
    track: Track | None = None,
    quick: bool = False,
) -> Forecast:
    grid, clock = recent.grid, recent.grid.step.clock
    horizon = request.horizon or model.horizon
    lead = 0 if recent.origin is None else grid.steps_until(recent.origin)
    if lead + horizon > MAX_FORECAST_HORIZON:
        raise InvalidError(
            f"`origin` is {lead:,} steps after the last reading, at "
            f"{format_time(recent.newest, clock)}, and a forecast can end at most "
            f"{MAX_FORECAST_HORIZON:,} steps after it. Use an earlier origin, or leave it out."
        )
    if horizon * len(request.quantiles) > _MOST_QUANTILE_VALUES:
        raise InvalidError(
            f"{len(request.quantiles)} `quantiles` of {horizon:,} steps are more than "
            f"{_MOST_QUANTILE_VALUES:,} values. Ask for fewer, or for a shorter `horizon`."
        )
    if quick and (
        lead + horizon > _QUICK_STEPS
        or len(request.quantiles) > _QUICK_LEVELS
        or request.limits
        or request.samples
        or model.weight_count > _QUICK_WEIGHTS
    ):
        raise TooSlowError
    times = [format_time(grid.time_at(lead + step), clock) for step in range(horizon + 1)]
    levels = sorted(set(request.quantiles))
    forecast = model.forecast(
        np.append(grid.values, np.full(lead, np.nan)),
        horizon,
        quantiles=levels,
        samples=request.samples,
        limits=[limit.for_the_model() for limit in request.limits],
        bounds=recent.bounds,
        widening=track.widening if track else 1.0,
    )
    trust, warnings = assess(model, recent, forecast, track)
    limits = []
    for limit, crossing in zip(request.limits, forecast.crossings, strict=True):
        limits.append(
            LimitForecast.of(limit, crossing, levels or DEFAULT_LEVELS, times[1:], recent.reading)
        )
        if limits[-1].already_crossed:
            warnings.append(
                f"The newest reading, {recent.reading:.10g}, is already {limit.in_words()}."
            )
    return Forecast(
        model=request.model,
        version=version,
        strategy=model.strategy,
        series=recent.series,
        origin=times[0],
        step=grid.step.written(),
        times=times[1:],
        values=forecast.values[0].tolist(),
        quantiles={repr(level): band[0].tolist() for level, band in forecast.quantiles.items()},
        limits=limits,
        samples=forecast.samples[0].tolist() if request.samples else None,
        trust=trust,
        warnings=[*recent.warnings, *warnings],
    )


def rows_of(made: Forecast) -> dict[str, list[Any]]:
    """The columns of a forecast that has one row a step."""
    bands = list(made.quantiles.values()) or [made.values]
    columns: dict[str, list[Any]] = {"time": made.times, "value": made.values}
    columns |= {"lower": bands[0], "upper": bands[-1]}
    return columns | {f"q{level}": band for level, band in made.quantiles.items()}
