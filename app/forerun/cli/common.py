"""What all the commands share."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from forerun.base.settings import Settings

DataDir = Annotated[
    Path | None, typer.Option(help="Folder of the SQLite store.", show_default="./forerun-data")
]


@contextmanager
def configured(**flags: Any) -> Iterator["Settings"]:
    """Settings from the flags and the environment. A start that fails says why in one line."""
    from pydantic import ValidationError

    from forerun.base import logs
    from forerun.base.errors import ForerunError, StartupError
    from forerun.base.settings import Settings
    from forerun_models import ModelError

    try:
        try:
            settings = Settings(**{name: flag for name, flag in flags.items() if flag is not None})
        except ValidationError as error:
            faults = (f"FORERUN_{str(f['loc'][0]).upper()}: {f['msg']}" for f in error.errors())
            raise StartupError("; ".join(faults)) from error
        logs.set_up(settings)
        # After a clean shutdown uvicorn raises the signal again. Unwinding stops the worker too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        yield settings
    except StartupError as error:
        typer.echo(f"forerun: {error}", err=True)
        raise typer.Exit(1) from error
    except (ForerunError, ModelError) as error:
        from forerun.cli.handlers.output import print_message

        print_message(str(error), "forerun: ")
        raise typer.Exit(1) from error
