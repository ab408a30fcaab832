"""A forecast with no model: read the series, fit a quick model, and forecast from it."""

import hashlib
from dataclasses import replace

from forerun.base.database import Database
from forerun.base.errors import InvalidError
from forerun.base.times import parse_bound
from forerun.forecasting.forecasts import Forecaster
from forerun.forecasting.quick import (
    QuickHistory,
    fit_quick_model,
    quick_history,
    read_quick_history,
)
from forerun.forecasting.recent import from_readings, usable_readings
from forerun.forecasting.schemas import Forecast, ForecastOptions, ForecastRequest
from forerun.formats.json_points import Readings
from forerun.registry.loading import Loaded, ModelCache, size_of
from forerun.series import catalogue
from forerun.series.catalogue import Series
from forerun.series.interpretation.faults.mending import Mended
from forerun.series.steps import Step, parse_step
from forerun.training.history import Traits
from forerun_models import dump_model

# What the reply calls a `history` that came with no `series`.
_UNNAMED = "history"


def make_quick_forecast(
    database: Database, request: ForecastRequest, cache: ModelCache | None = None
) -> Forecast:
    """With both `history` and `series`, a stored series of that name gives only its settings."""
    assert request.horizon is not None
    step, found = None if request.step is None else parse_step(request.step), None
    if request.history is not None:
        if request.series is not None:
            with database.read() as connection:
                found = catalogue.find(connection, request.series)
        history = _sent(request, request.history, found, step)
    else:
        assert request.series is not None
        with database.read() as connection:
            found = catalogue.named(connection, request.series)
            origin = parse_bound(request.origin, found.clock, "origin")
            history = read_quick_history(connection, found, request.horizon, step, origin)
    return forecast_from(history, request, found, request.samples, cache)


def forecast_from(
    history: QuickHistory,
    request: ForecastOptions,
    found: Series | None = None,
    samples: int = 0,
    cache: ModelCache | None = None,
) -> Forecast:
    """The horizon is that of `history`. `found` is the stored series, for its bounds."""
    request = request.model_copy(update={"horizon": history.horizon})
    sides = (side for limit in request.limits for side in (limit.above, limit.below))
    if history.kind.name == "angle" and None in sides:
        raise InvalidError(
            "The series is an angle, so a limit needs both `below` and `above`: the ends of the "
            "sector that it should stay in. If it is no angle, set the series' `kind` to `gauge`."
        )
    loaded = cached_fit(history, cache) if cache else fit_quick_model(history)
    readings = Mended(history.times, history.values)
    recent = from_readings(history.traits.name, found, history.kind, readings, request, loaded)
    recent = replace(recent, warnings=[*history.warnings, *recent.warnings])
    return Forecaster(loaded.model, None, request, samples=samples).forecast_one(recent)


def cached_fit(history: QuickHistory, cache: ModelCache) -> Loaded:
    """The key is the whole history with its settings, so any change to either gives a new fit."""
    key = hashlib.sha256(repr({**vars(history), "times": None, "values": None}).encode())
    for column in (history.times, history.values):
        key.update(column.tobytes())

    def fit() -> tuple[Loaded, int]:
        loaded = fit_quick_model(history)
        return loaded, size_of(dump_model(loaded.model))

    return cache.get_or_make(key.hexdigest(), fit)


def _sent(
    request: ForecastRequest, sent: Readings, found: Series | None, step: Step | None
) -> QuickHistory:
    assert request.horizon is not None
    batch, warnings = sent.to_batch("", "history.")
    origin = parse_bound(request.origin, batch.clock, "origin")
    traits = Traits(request.series or _UNNAMED, batch.clock, None, None)
    if found is not None:
        traits = replace(Traits.of(found), clock=batch.clock)
    history = quick_history(traits, *usable_readings(batch, origin), request.horizon, step, origin)
    return replace(history, warnings=(*warnings, *history.warnings))
