"""The `forerun` command. Each subcommand imports what it needs, so that `--help` is quick."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from forerun.commands.flags import with_file_flags

if TYPE_CHECKING:
    from forerun.base.settings import Settings

app = typer.Typer(
    help="Forecasts of instrument telemetry. Every setting is also a FORERUN_* variable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
Host = Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="Port to listen on.", show_default="8000")]
DataDir = Annotated[
    Path | None, typer.Option(help="Folder of the SQLite store.", show_default="./forerun-data")
]
File = Annotated[
    Path, typer.Argument(help="Text, xlsx, Parquet, JSON or line protocol. - is stdin.")
]
Horizon = Annotated[int, typer.Option(help="Steps ahead.")]
Step = Annotated[str | None, typer.Option(help="Such as 5min.", show_default="found")]
TimeBudget = Annotated[float, typer.Option(help="The most seconds for a fit.")]


class Output(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Queue(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


@contextmanager
def _configured(**flags: Any) -> Iterator["Settings"]:
    """Settings from the flags and the environment. A start that fails says why in one line."""
    from pydantic import ValidationError

    from forerun.base.errors import ForerunError, StartupError
    from forerun.base.settings import Settings
    from forerun_models import ModelError

    try:
        try:
            settings = Settings(**{name: flag for name, flag in flags.items() if flag is not None})
        except ValidationError as error:
            faults = (f"FORERUN_{str(f['loc'][0]).upper()}: {f['msg']}" for f in error.errors())
            raise StartupError("; ".join(faults)) from error
        logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
        for name in ("forerun", "uvicorn.access"):
            logging.getLogger(name).setLevel(settings.log_level.upper())
        # After a clean shutdown uvicorn raises the signal again. Unwinding stops the worker too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        yield settings
    except StartupError as error:
        typer.echo(f"forerun: {error}", err=True)
        raise typer.Exit(1) from error
    except (ForerunError, ModelError) as error:
        from forerun.commands.output import say

        say(str(error), "forerun: ")
        raise typer.Exit(1) from error


@app.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    worker: Annotated[bool, typer.Option(help="Also run a worker that trains.")] = True,
) -> None:
    """Migrate the store, serve the API and supervise one worker."""
    with (
        suppress(KeyboardInterrupt),
        _configured(host=host, port=port, data_dir=data_dir) as settings,
    ):
        from forerun import launcher

        launcher.serve(settings, worker)


@app.command()
def demo(host: Host = None, port: Port = None, data_dir: DataDir = None) -> None:
    """Serve, load two sample series, train on them and print forecasts. Then keep serving."""
    level = os.environ.get("FORERUN_LOG_LEVEL") or "warning"
    with (
        suppress(KeyboardInterrupt),
        _configured(host=host, port=port, data_dir=data_dir, log_level=level) as settings,
    ):
        from forerun import launcher
        from forerun.demo.tour import tour

        launcher.serve(settings, worker=True, beside=lambda address: tour(address, settings))


@app.command("import")
@with_file_flags
def import_file(
    file: File,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show how it reads.")] = False,
    data_dir: DataDir = None,
    url: Annotated[
        str | None, typer.Option(envvar="FORERUN_URL", help="Send it to the service here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the route's reply.")] = False,
    **flags: Any,
) -> None:
    """Store a file's readings, whether or not the service is running."""
    with _configured(data_dir=data_dir) as settings:
        from forerun.commands import files, importing
        from forerun.intake.imports import ImportOptions

        options = files.checked(ImportOptions, {**flags, "dry_run": dry_run})
        importing.run(file, options, settings, url, as_json)


@app.command()
@with_file_flags
def forecast(
    file: File,
    horizon: Horizon = 24,
    above: Annotated[float | None, typer.Option(help="Give the odds of passing this.")] = None,
    below: Annotated[
        float | None, typer.Option(help="Give the odds of falling under this.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw it, as PNG, SVG or PDF.")] = None,
    strategy: Annotated[str, typer.Option(help="How to forecast.")] = "auto",
    step: Step = None,
    time_budget: TimeBudget = 60,
    output: Annotated[
        Output | None, typer.Option("--format", show_default="table at a terminal, else csv")
    ] = None,
    **flags: Any,
) -> None:
    """Forecast one column of a file. It needs no service, and stores nothing."""
    with _configured() as settings:
        from forerun.commands import files, forecasting
        from forerun.forecasting.limits import Limit
        from forerun.ingest.files.options import FileOptions
        from forerun.training.request import RunRequest

        if plot:
            from forerun.commands import plotting

            plotting.check_target(plot)
        asked = {"model": "file", "series": "-", "strategy": strategy}
        request = files.checked(RunRequest, asked | _training(horizon, step, time_budget))
        sides = [{"above": above}] * (above is not None) + [{"below": below}] * (below is not None)
        limits = [files.checked(Limit, side) for side in sides]
        options = files.checked(FileOptions, flags)
        made, grid, unit = forecasting.run(file, options, settings, request, limits)
        forecasting.show(made, unit, output)
        if plot:
            plotting.plot(plot, made, grid, unit)


@app.command()
@with_file_flags
def backtest(
    source: Annotated[str, typer.Argument(help="A file, or the name of a stored series.")],
    horizon: Horizon = 24,
    strategy: Annotated[
        list[str] | None,
        typer.Option(help="One to compare. Repeatable.", show_default="auto, linear and baselines"),
    ] = None,
    origins: Annotated[
        int | None, typer.Option(help="Forecasts to make.", show_default="20")
    ] = None,
    stride: Annotated[
        int | None, typer.Option(help="Steps between them.", show_default="horizon")
    ] = None,
    refit_every: Annotated[int | None, typer.Option(help="Train again after so many.")] = None,
    step: Step = None,
    time_budget: TimeBudget = 60,
    data_dir: DataDir = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the forecasts too.")] = False,
    **flags: Any,
) -> None:
    """Compare strategies on a series' own past. It needs no service, and stores nothing."""
    with _configured(data_dir=data_dir) as settings:
        from forerun.backtesting.shapes import BacktestRequest
        from forerun.commands import backtesting, files
        from forerun.ingest.files.options import FileOptions

        names = [name for given in strategy or [] for name in given.split(",")] or None
        asked = {"series": source, "strategies": names, "origins": origins, "stride": stride}
        asked |= {"refit_every": refit_every, **_training(horizon, step, time_budget)}
        request = files.checked(BacktestRequest, asked)
        backtesting.run(request, files.checked(FileOptions, flags), settings, as_json)


def _training(horizon: int, step: str | None, time_budget: float) -> dict[str, Any]:
    samples = int(step) if step and step.isdecimal() else None
    return {"horizon": horizon, "step": samples or step, "time_budget": time_budget}


@app.command()
def worker(
    queue: Annotated[
        list[Queue] | None,
        typer.Option(help="A queue to serve. Repeatable.", show_default="cpu, and gpu with CUDA"),
    ] = None,
    data_dir: DataDir = None,
    supervised: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Train queued runs. Start as many workers as there is work for."""
    with suppress(KeyboardInterrupt), _configured(data_dir=data_dir) as settings:
        from forerun.base.schema import migrate
        from forerun.worker import run_worker

        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        if supervised:
            threading.Thread(target=_set_when_input_closes, args=(stop,), daemon=True).start()
        else:
            migrate(settings)
        run_worker(settings, [name.value for name in queue or []], stop)


def _set_when_input_closes(event: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    event.set()


@app.command()
def migrate(data_dir: DataDir = None) -> None:
    """Create the store, or upgrade it to this release."""
    with _configured(data_dir=data_dir) as settings:
        from forerun.base import schema

        schema.migrate(settings)
        typer.echo(f"The store at {settings.store_url()} is up to date.")
