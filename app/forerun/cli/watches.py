"""The command that keeps watches as a file describes them."""

from pathlib import Path
from typing import Annotated

import typer

from forerun.cli.common import configured

app = typer.Typer()


@app.command(epilog="A service that has a key needs it in FORERUN_ADMIN_KEY.")
def apply(
    file: Annotated[Path, typer.Argument(help="YAML, with a list under `watches`.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the changes.")] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete the watches that this file no longer has.")
    ] = False,
    url: Annotated[
        str | None,
        typer.Option(envvar="FORERUN_URL", help="The service.", show_default="this machine's"),
    ] = None,
) -> None:
    """Make or change the service's watches, so that they are those of a file."""
    with configured() as settings:
        from forerun.cli.handlers import applying

        applying.apply(file, url or settings.address(), settings, dry_run, prune)
