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


class Queue(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


@contextmanager
def _configured(**flags: Any) -> Iterator["Settings"]:
    """Settings from the flags and the environment. A start that fails says why in one line."""
    from pydantic import ValidationError

    from forerun.base.errors import StartupError
    from forerun.base.settings import Settings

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
        with suppress(KeyboardInterrupt):
            yield settings
    except StartupError as error:
        typer.echo(f"forerun: {error}", err=True)
        raise typer.Exit(1) from error


@app.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    worker: Annotated[bool, typer.Option(help="Also run a worker that trains.")] = True,
) -> None:
    """Migrate the store, serve the API and supervise one worker."""
    with _configured(host=host, port=port, data_dir=data_dir) as settings:
        from forerun import launcher

        launcher.serve(settings, worker)


@app.command()
def demo(host: Host = None, port: Port = None, data_dir: DataDir = None) -> None:
    """Serve, load two sample series, train on them and print forecasts. Then keep serving."""
    level = os.environ.get("FORERUN_LOG_LEVEL") or "warning"
    with _configured(host=host, port=port, data_dir=data_dir, log_level=level) as settings:
        from forerun import launcher
        from forerun.demo.tour import tour

        launcher.serve(settings, worker=True, beside=lambda address: tour(address, settings))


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
    with _configured(data_dir=data_dir) as settings:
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
