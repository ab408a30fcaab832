"""`forerun backtest`: compare strategies on a file or a stored series, in this process."""

import os
from pathlib import Path

from forerun.backtesting.comparison import compare
from forerun.backtesting.schemas import BacktestRequest, Comparison
from forerun.base.database import Database
from forerun.base.errors import InvalidError, NotFoundError
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.cli.handlers.files import read_history
from forerun.cli.handlers.output import print_message, print_table, progress_bar
from forerun.formats.files.options import FileOptions
from forerun.series.steps import parse_step
from forerun.training.history import History, load_history


def run(request: BacktestRequest, options: FileOptions, settings: Settings, as_json: bool) -> None:
    """`request.series` is a file if there is one of that name."""
    for choice in request.strategies:
        choice.make_strategy()
    if request.series == "-" or os.path.exists(request.series):  # noqa: PTH110  # It never raises.
        history = read_history(Path(request.series), options, settings, request, None)[1]
    else:
        history = _stored(request, settings)
    with progress_bar("Backtesting") as report:
        comparison = compare(request, history, settings.worker_threads, report)
    if as_json:
        print(comparison.model_dump_json(indent=2))
    else:
        _show(comparison, request.horizon)


def _stored(request: BacktestRequest, settings: Settings) -> History:
    if not settings.has_store():
        raise InvalidError(
            f"There is no file {request.series}, and no store at {settings.store_url()} to hold a "
            "series of that name."
        )
    migrate(settings)
    database = Database(settings.store_url())
    with database.read() as connection:
        step = None if request.step is None else parse_step(request.step)
        try:
            return load_history(connection, request.series, request, None, step)
        except NotFoundError:
            raise InvalidError(f"There is no file or stored series {request.series}.") from None


def _show(comparison: Comparison, horizon: int) -> None:
    steps = sorted({1, (horizon + 1) // 2, horizon})
    rows = []
    for result in comparison.results:
        if metrics := result.metrics:
            errors = [
                metrics.mae,
                *(metrics.per_step.mae[step - 1] for step in steps),
                metrics.rmse,
            ]
            cells = ["" if error is None else f"{error:.4g}" for error in errors]
            cells += [
                "" if share is None else f"{share:.0%}"
                for share in (metrics.baseline_skill, metrics.coverage_80)
            ]
            rows.append([result.strategy, *cells, f"{result.seconds:.1f}"])
    at_steps = (f"at step {step}" for step in steps)
    print_table(["Strategy", "MAE", *at_steps, "RMSE", "Skill", "In 80% band", "Seconds"], rows)
    first, last = comparison.windows[0], comparison.windows[-1]
    print_message(
        f"{len(comparison.windows)} forecasts, from {first.times[0]} to {last.times[-1]}."
    )
    for result in comparison.results:
        for warning in [result.error] if result.error else result.warnings:
            print_message(f"{result.strategy}: {warning}", "Warning: ")
