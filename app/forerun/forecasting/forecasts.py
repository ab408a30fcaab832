"""Making a forecast."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastapi.concurrency import run_in_threadpool

import forerun_models
from forerun.base.database import Database
from forerun.base.errors import InvalidError, TooSlowError
from forerun.base.sizes import turn
from forerun.base.times import Time, format_time
from forerun.forecasting.limits import LimitForecast
from forerun.forecasting.recent import RecentReadings, read_recent
from forerun.forecasting.schemas import DEFAULT_LEVELS, Forecast, ForecastOptions, ForecastRequest
from forerun.forecasting.tracks import Track, read_track
from forerun.forecasting.trust import assess
from forerun.registry.loading import ModelCache
from forerun.registry.versions import open_version
from forerun_models import Case, FittedModel

_MOST_QUANTILE_VALUES = 500_000
_INLINE_STEPS, _INLINE_LEVELS, _INLINE_WEIGHTS = 100, 20, 60_000


async def make_forecast(
    database: Database, cache: ModelCache, request: ForecastRequest, turns: asyncio.Semaphore
) -> Forecast:
    """A small forecast from SQLite, whose reads never wait, is made on the event loop: handing it
    to a thread and back takes longer than the work. Any other goes to a thread."""
    if database.is_sqlite and request.history is None:
        with suppress(TooSlowError):
            return _make(database, cache, request, inline=True)
    async with turn(turns):
        return await run_in_threadpool(_make, database, cache, request, inline=False)


def _make(
    database: Database, cache: ModelCache, request: ForecastRequest, inline: bool
) -> Forecast:
    with database.read() as connection:
        located, loaded = open_version(connection, cache, request.model, request.version, inline)
        recent = read_recent(connection, request, loaded, inline)
        track = read_track(connection, request, located, loaded)
    model = loaded.model
    if inline and (
        recent.lead + (request.horizon or model.horizon) > _INLINE_STEPS
        or len(request.quantiles) > _INLINE_LEVELS
        or request.limits
        or request.samples
        or model.weight_count > _INLINE_WEIGHTS
    ):
        raise TooSlowError
    forecaster = Forecaster(
        model, located.number, request, located.retraction is not None, request.samples
    )
    return forecaster.forecast_one(recent, track)


@dataclass(frozen=True)
class Forecaster:
    """One request to one version, for any number of series."""

    model: FittedModel
    version: int
    request: ForecastOptions
    retracted: bool = False
    samples: int = 0

    def forecast_one(self, recent: RecentReadings, track: Track | None = None) -> Forecast:
        return self.forecast_many([(recent, track)])[0]

    def forecast_many(self, series: list[tuple[RecentReadings, Track | None]]) -> list[Forecast]:
        request, horizon = self.request, self.request.horizon or self.model.horizon
        if horizon * len(request.quantiles) > _MOST_QUANTILE_VALUES:
            raise InvalidError(
                f"{len(request.quantiles)} `quantiles` of {horizon:,} steps are more than "
                f"{_MOST_QUANTILE_VALUES:,} values. Ask for fewer, or for a shorter `horizon`."
            )
        # Sensors that are read together share their times.
        times: dict[tuple[object, ...], list[Time]] = {}
        keys = [(own.grid.last, own.grid.zone, own.grid.day, own.lead) for own, _ in series]
        for key, (own, _) in zip(keys, series, strict=True):
            if key not in times:
                steps = range(own.lead, own.lead + horizon + 1)
                times[key] = [format_time(own.grid.time_at(n), own.grid.step.clock) for n in steps]
        cases = [
            Case(
                np.append(own.grid.values, np.full(own.lead, np.nan))
                if own.lead
                else own.grid.values,
                own.series,
                covariates=own.covariates,
                bounds=own.bounds,
                widening=track.widening if track else 1.0,
            )
            for own, track in series
        ]
        made = self.model.forecast_many(
            cases,
            horizon,
            quantiles=sorted(set(request.quantiles)),
            samples=self.samples,
            limits=[limit.for_the_model() for limit in request.limits],
        )
        return [self._reply(made, row, *series[row], times[key]) for row, key in enumerate(keys)]

    def _reply(
        self,
        made: forerun_models.Forecast,
        row: int,
        recent: RecentReadings,
        track: Track | None,
        times: list[Time],
    ) -> Forecast:
        trust, warnings = assess(self.model, recent, made, row, track)
        limits, levels = [], list(made.quantiles) or DEFAULT_LEVELS
        for limit, crossing in zip(self.request.limits, made.crossings, strict=True):
            limits.append(LimitForecast.of(limit, crossing, levels, times[1:], recent.reading, row))
            if limits[-1].already_crossed:
                warnings.append(
                    f"The newest reading, {recent.reading:.10g}, is already {limit.describe()}."
                )
        if self.retracted:
            warnings.append("This version trained on readings that were retracted. Train it again.")
        return Forecast(
            model=self.request.model,
            version=self.version,
            strategy=self.model.strategy,
            series=recent.series,
            origin=times[0],
            step=recent.grid.step.written(),
            times=times[1:],
            values=made.values[row].tolist(),
            quantiles={repr(level): band[row].tolist() for level, band in made.quantiles.items()},
            limits=limits,
            samples=made.samples[row].tolist() if self.samples else None,
            trust=trust,
            warnings=[*recent.warnings, *warnings],
        )


def to_columns(made: Forecast) -> dict[str, list[Any]]:
    """The columns of a forecast that has one row a step."""
    bands = list(made.quantiles.values()) or [made.values]
    columns: dict[str, list[Any]] = {"time": made.times, "value": made.values}
    columns |= {"lower": bands[0], "upper": bands[-1]}
    return columns | {f"q{level}": band for level, band in made.quantiles.items()}
