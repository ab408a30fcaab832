"""`forerun forecast`: read a file, train and forecast, all in this process."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from forerun.base.errors import quote
from forerun.base.times import format_time
from forerun.cli.handlers.files import FileReadings, step_of
from forerun.cli.handlers.output import print_message, print_table, printable, progress_bar
from forerun.forecasting.forecasts import Forecaster, to_columns
from forerun.forecasting.limits import Limit, format_odds
from forerun.forecasting.quick import QuickHistory
from forerun.forecasting.quick_forecasts import forecast_from
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.schemas import Forecast, ForecastOptions
from forerun.forecasting.trust import BASELINE_WORDS
from forerun.series.grid import Grid
from forerun.series.interpretation.new_moves import new_move_warnings
from forerun.training.history import History, ShortHistoryError
from forerun.training.request import RunRequest
from forerun_models import HistoryError, fit


@dataclass(frozen=True)
class Prepared:
    """A file's readings, checked and ready to be forecast. `fit` may take many seconds."""

    grid: Grid
    fit: Callable[[], Forecast]


def prepare(
    readings: FileReadings,
    request: RunRequest,
    asked: ForecastOptions,
    threads: int,
    fall_back: bool,
) -> Prepared:
    """With `fall_back`, a history that is too short to train on gets a quick forecast."""
    strategy = request.make_strategy()
    if request.strategy != "quick":
        resolved = readings.resolve_horizon(request)
        try:
            history = readings.history(resolved, strategy)
        except (ShortHistoryError, HistoryError) as error:
            if not fall_back:
                hint = "--strategy quick needs less history, and reaches further."
                raise ShortHistoryError(f"{error} {hint}") from error
        else:
            return Prepared(
                history.grid, partial(_trained, readings, history, resolved, asked, threads)
            )
    quick = readings.quick_history(request.horizon, step_of(request))
    if request.strategy != "quick":
        print_message(
            f"There is too little history to train {request.strategy} for this horizon, so this "
            "is a quick forecast.",
            "Note: ",
        )
    return Prepared(quick.grid(), partial(quick_forecast, quick, asked))


def _trained(
    readings: FileReadings,
    history: History,
    request: RunRequest,
    asked: ForecastOptions,
    threads: int,
) -> Forecast:
    grid, given, strategy = history.grid, history.covariates, request.make_strategy()
    with progress_bar(f"Training {request.strategy}") as report:
        options = replace(request.fit_options(request, grid.step, threads), progress=report)
        model = fit(strategy, grid.values, request.steps, options, covariates=given, kind=grid.kind)
    values = readings.mended().values
    newest, reading = int(grid.times[-1]), float(values[-1])
    # A file is old by nature, so its age is counted to its own end.
    lead = grid.steps_until(newest)
    if given is not None:
        spec, zone = request.wanted(grid.step), history.source.timezone
        given = spec.timetable(grid, lead + request.steps, zone)
    recent = RecentReadings(
        readings.traits.name,
        grid,
        newest,
        reading,
        newest,
        history.bounds,
        [],
        lead,
        given,
        readings=(grid.times, values),
    )
    if request.limits_on == "readings":
        recent = replace(recent, extremes=grid.extremes(values))
    forecaster = Forecaster(model, 1, asked.model_copy(update={"model": "file"}))
    forecast = forecaster.forecast_one(replace(recent, wears=bool(asked.wears)))
    forecast.warnings[:0] = [*history.warnings, *new_move_warnings(grid, values), *model.warnings]
    return forecast


def quick_forecast(history: QuickHistory, asked: ForecastOptions) -> Forecast:
    # A file is old by nature, so its age is counted to its own end.
    newest = format_time(int(history.times[-1]), history.step.clock)
    return forecast_from(history, asked.model_copy(update={"origin": newest}))


def show(forecast: Forecast, unit: str | None, output_format: str | None) -> None:
    columns = to_columns(forecast)
    if output_format == "json":
        print(forecast.model_dump_json(indent=2))
        return
    if output_format == "csv" or (output_format is None and not sys.stdout.isatty()):
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            print(",".join(map(str, row)))
    else:
        width = float(np.median(np.subtract(columns["upper"], columns["lower"])))
        digits = int(np.clip(2 - np.floor(np.log10(width or 0.01)), 0, 15))
        rows = zip(*(columns[name] for name in ("time", "value", "lower", "upper")), strict=True)
        print_table(
            ["Time", printable(f"Forecast ({unit})") if unit else "Forecast", "80% band"],
            [
                [str(t), f"{v:.{digits}f}", f"{a:.{digits}f} to {b:.{digits}f}"]
                for t, v, a, b in rows
            ],
        )
    skill, baseline = forecast.trust.baseline_skill, BASELINE_WORDS[forecast.trust.baseline]
    gain = f" Its error was {skill:.0%} below that of {baseline}." if skill and skill > 0 else ""
    print_message(
        f"Forecast of {quote(forecast.series)} by {forecast.strategy}, "
        f"at a step of {forecast.step}.{gain}"
    )
    for limit in forecast.limits:
        likely = limit.first_crossing["0.5"]
        when = "" if likely is None else f" It is more likely than not by {likely}."
        words = Limit(above=limit.above, below=limit.below).describe()
        odds, steps = format_odds(limit.probability), len(forecast.times)
        print_message(f"The chance of a reading {words} is {odds} in these {steps:,} steps.{when}")
    for warning in forecast.warnings:
        print_message(warning, "Warning: ")
