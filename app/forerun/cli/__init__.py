"""The `forerun` command. Each subcommand imports what it needs, so that `--help` is quick."""

import typer

from forerun.cli import files, operating, pulling, serving, watches

app = typer.Typer(
    help="Forecasts of instrument telemetry. Every setting is also a FORERUN_* variable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _group in (serving, files, pulling, watches, operating):
    app.add_typer(_group.app)
