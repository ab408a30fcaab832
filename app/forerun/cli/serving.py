"""The commands that run the service."""

import os
import signal
import sys
import threading
from contextlib import suppress
from enum import StrEnum
from typing import Annotated

import typer

from forerun.cli.common import DataDir, configured

app = typer.Typer()
Host = Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, typer.Option(help="Port to listen on.", show_default="8000")]


class Queue(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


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
        configured(host=host, port=port, data_dir=data_dir) as settings,
    ):
        from forerun import launcher

        launcher.serve(settings, worker)


@app.command()
def demo(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    browser: Annotated[
        bool | None, typer.Option(help="Open the console.", show_default="at a desktop's terminal")
    ] = None,
) -> None:
    """Serve, show a small simulated plant in the console, and train on two samples."""
    browse = _is_at_a_desktop() if browser is None else browser
    level = os.environ.get("FORERUN_LOG_LEVEL") or "warning"
    with (
        suppress(KeyboardInterrupt),
        configured(host=host, port=port, data_dir=data_dir, log_level=level) as settings,
    ):
        from forerun import launcher
        from forerun.demo.tour import tour

        launcher.serve(
            settings, worker=True, background=lambda address: tour(address, settings, browse)
        )


def _is_at_a_desktop() -> bool:
    """With no display, Python would open a text browser in this very terminal."""
    has_display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return bool(sys.stdout.isatty() and has_display)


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
    with suppress(KeyboardInterrupt), configured(data_dir=data_dir) as settings:
        from forerun.base.migrations import migrate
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
    with configured(data_dir=data_dir) as settings:
        from forerun.base import migrations

        migrations.migrate(settings)
        typer.echo(f"The store at {settings.store_url()} is up to date.")
