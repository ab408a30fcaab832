"""`forerun forecast`: read a file, train and forecast, all in this process."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from forerun.base.errors import quote
from forerun.base.settings import Settings
from forerun.cli.handlers.files import read_history
from forerun.cli.handlers.output import print_message, print_table, printable, progress_bar
from forerun.forecasting.forecasts import Forecaster, to_columns
from forerun.forecasting.limits import Limit, format_odds
from forerun.forecasting.recent import RecentReadings
from forerun.forecasting.schemas import Forecast, ForecastRequest
from forerun.forecasting.trust import BASELINE_WORDS
from forerun.formats.files.options import FileOptions
from forerun.series.grid import Grid
from forerun.training.request import RunRequest
from forerun_models import fit


def run(
    path: Path, options: FileOptions, settings: Settings, request: RunRequest, limits: list[Limit]
) -> tuple[Forecast, Grid, str | None]:
    """The forecast, the readings that it goes on from, and their unit."""
    strategy = request.make_strategy()
    series, history = read_history(path, options, settings, request, strategy)
    with progress_bar(f"Training {request.strategy}") as report:
        fit_options = replace(
            request.fit_options(request, history.grid.step, settings.worker_threads),
            progress=report,
        )
        grid, given = history.grid, history.covariates
        model = fit(
            strategy, grid.values, request.horizon, fit_options, covariates=given, kind=grid.kind
        )
    # The grid has no strays, so its last reading need not be the file's.
    batch, last = series.batch, series.times.searchsorted(grid.times[-1], "right") - 1
    newest, reading = int(series.times[last]), float(batch.values[last])
    # A file is old by nature, so its age is counted to its own end.
    lead = grid.steps_until(newest)
    if given is not None:
        spec, zone = request.wanted(grid.step), history.source.timezone
        given = spec.timetable(grid, lead + request.horizon, zone)
    recent = RecentReadings(
        batch.series, grid, newest, reading, newest, history.bounds, [], lead, given
    )
    forecast = Forecaster(model, 1, ForecastRequest(model="file", limits=limits)).forecast_one(
        recent
    )
    forecast.warnings[:0] = [*history.warnings, *model.warnings]
    return forecast, grid, batch.unit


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
        print_message(f"The chance of a reading {words} is {format_odds(limit.probability)}.{when}")
    for warning in forecast.warnings:
        print_message(warning, "Warning: ")
