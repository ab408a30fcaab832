"""Making a forecast."""

import numpy as np

from forerun.base.database import Database
from forerun.base.errors import InvalidError
from forerun.base.times import format_time
from forerun.forecasting.recent import read_recent
from forerun.forecasting.shapes import Forecast, ForecastRequest
from forerun.forecasting.trust import assess
from forerun.registry.loading import ModelCache
from forerun.registry.versions import open_version
from forerun_models.limits import MAX_FORECAST_HORIZON


def make_forecast(database: Database, cache: ModelCache, request: ForecastRequest) -> Forecast:
    with database.read() as connection:
        version, loaded = open_version(connection, cache, request.model, request.version)
        recent = read_recent(connection, request, loaded)
    model, grid, clock = loaded.model, recent.grid, loaded.step.clock
    horizon = request.horizon or model.horizon
    lead = 0 if recent.origin is None else grid.steps_until(recent.origin)
    if lead + horizon > MAX_FORECAST_HORIZON:
        raise InvalidError(
            f"`origin` is {lead:,} steps after the last reading, at "
            f"{format_time(recent.newest, clock)}, and a forecast can end at most "
            f"{MAX_FORECAST_HORIZON:,} steps after it. Use an earlier origin, or leave it out."
        )
    times = [format_time(grid.time_at(lead + step), clock) for step in range(horizon + 1)]
    forecast = model.forecast(
        np.append(grid.values, np.full(lead, np.nan)),
        horizon,
        quantiles=sorted(set(request.quantiles)),
        bounds=recent.bounds,
    )
    trust, warnings = assess(model, recent, forecast)
    return Forecast(
        model=request.model,
        version=version,
        strategy=model.strategy,
        series=recent.series,
        origin=times[0],
        step=loaded.step.written(),
        times=times[1:],
        values=forecast.values[0].tolist(),
        quantiles={repr(level): band[0].tolist() for level, band in forecast.quantiles.items()},
        trust=trust,
        warnings=[*recent.warnings, *warnings],
    )
