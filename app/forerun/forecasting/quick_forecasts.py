"""A forecast with no model: read the series, fit a quick model, and forecast from it."""

from dataclasses import replace

from forerun.base.database import Database
from forerun.base.errors import InvalidError
from forerun.base.times import parse_bound
from forerun.forecasting.forecasts import Forecaster, require_size
from forerun.forecasting.quick import (
    QuickHistory,
    fit_quick_model,
    quick_history,
    read_quick_history,
)
from forerun.forecasting.recent import from_readings, usable_readings
from forerun.forecasting.schemas import Forecast, ForecastOptions, ForecastRequest
from forerun.formats.json_points import Readings
from forerun.series import catalogue
from forerun.series.catalogue import Series
from forerun.series.interpretation.faults.mending import Mended
from forerun.series.steps import Step, parse_step
from forerun.training.history import Traits

# What the reply calls a `history` that came with no `series`.
_UNNAMED = "history"


def make_quick_forecast(database: Database, request: ForecastRequest) -> Forecast:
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
    return forecast_from(history, request, found, request.samples)


def forecast_from(
    history: QuickHistory, request: ForecastOptions, found: Series | None = None, samples: int = 0
) -> Forecast:
    """The horizon is that of `history`. `found` is the stored series, for its bounds."""
    request = request.model_copy(update={"horizon": history.horizon})
    require_size(request, history.horizon)
    sides = (side for limit in request.limits for side in (limit.above, limit.below))
    if history.kind.name == "angle" and None in sides:
        raise InvalidError(
            "The series is an angle, so a limit needs both `below` and `above`: the ends of the "
            "sector that it should stay in. If it is no angle, set the series' `kind` to `gauge`."
        )
    loaded = fit_quick_model(history)
    readings = Mended(history.times, history.values)
    recent = from_readings(history.traits.name, found, history.kind, readings, request, loaded)
    recent = replace(recent, warnings=[*history.warnings, *recent.warnings])
    return Forecaster(loaded.model, None, request, samples=samples).forecast_one(recent)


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
