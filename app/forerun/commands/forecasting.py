"""`forerun forecast`: read a file, train and forecast, all in this process."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress

from forerun.base.errors import InvalidError, quote
from forerun.base.settings import Settings
from forerun.commands.files import opened
from forerun.commands.output import print_table, printable, say
from forerun.forecasting.forecasts import forecast_from, rows_of
from forerun.forecasting.recent import Recent
from forerun.forecasting.shapes import Forecast, ForecastRequest
from forerun.ingest.files.assembly import FileSeries
from forerun.ingest.files.options import FileOptions
from forerun.ingest.files.reader import read_file
from forerun.ingest.files.table import listed
from forerun.series.steps import parse_step
from forerun.training.history import MAX_READINGS, History, make_history
from forerun.training.request import RunRequest
from forerun_models import FittedModel, fit


def read_history(
    path: Path, options: FileOptions, settings: Settings, request: RunRequest
) -> tuple[FileSeries, History]:
    if len(options.column) > 1:
        raise InvalidError("Name one `column`: a forecast is of one series.")
    with opened(path) as file:
        content = read_file(
            file, options.model_copy(update={"column": []}), settings.max_file_bytes
        )
        series = _choose(content.series, options.column)
        if series is None:
            # It may be a column that was skipped, such as a counter.
            content = read_file(file, options, settings.max_file_bytes)
            series = _choose(content.series, [])
    assert series is not None
    for warning in content.warnings:
        say(warning, "Note: ")
    batch = series.batch
    real = np.flatnonzero(~np.isnan(batch.values))[-MAX_READINGS:]
    step = None if request.step is None else parse_step(request.step)
    request = request.model_copy(update={"series": batch.series})
    times, values = series.times[real], batch.values[real]
    return series, make_history(request, times, values, batch.clock, batch.timezone, step)


def _choose(found: list[FileSeries], wanted: list[str]) -> FileSeries | None:
    """By its name, or by a part of it that no other has. None if no series has it."""
    for word in wanted:
        exact = [each for each in found if word in (each.column, each.batch.series)]
        found = exact or [each for each in found if word.casefold() in each.column.casefold()]
    if len(found) > 1:
        raise InvalidError(f"Choose a series with `column`: {listed([s.column for s in found])}.")
    return found[0] if found else None


def train(history: History, request: RunRequest, settings: Settings) -> FittedModel:
    options = history.fit_options(request, settings.worker_threads)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"Training {request.strategy}", total=1)
        options = replace(options, progress=lambda done, _: bar.update(task, completed=done))
        return fit(request.make_strategy(), history.grid.values, request.horizon, options)


def forecast(model: FittedModel, history: History, series: FileSeries) -> Forecast:
    newest = int(series.times[~np.isnan(series.batch.values)][-1])
    # A file is old by nature, so its age is counted to its own end.
    recent = Recent(series.batch.series, history.grid, newest, newest, (None, None), [])
    made = forecast_from(model, 1, recent, ForecastRequest(model="file"))
    made.warnings[:0] = [*history.warnings, *model.warnings]
    return made


def show(made: Forecast, unit: str | None, how: str | None) -> None:
    columns = rows_of(made)
    if how == "json":
        print(made.model_dump_json(indent=2))
        return
    if how == "csv" or (how is None and not sys.stdout.isatty()):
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
    skill = made.trust.skill
    gain = (
        f" Its error was {skill:.0%} below repeating the last reading."
        if skill and skill > 0
        else ""
    )
    say(f"Forecast of {quote(made.series)} by {made.strategy}, at a step of {made.step}.{gain}")
    for warning in made.warnings:
        say(warning, "Warning: ")
