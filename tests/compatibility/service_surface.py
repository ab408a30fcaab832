"""The names by which operators, scripts and stores know the service, listed by kind."""

import hashlib

import typer.main

import forerun.api  # noqa: F401  # Every feature adds its tables to the metadata.
from forerun.base.database import metadata
from forerun.base.settings import Settings
from forerun.cli import app
from forerun.demo.samples import sunspots_csv


def surface():
    prefix = Settings.model_config["env_prefix"]
    return {
        "columns": sorted(
            f"{table.name}.{column.name}" for table in metadata.sorted_tables for column in table.c
        ),
        "settings": sorted(
            str(field.validation_alias or prefix + name).upper()
            for name, field in Settings.model_fields.items()
        ),
        "commands": sorted(_usages("forerun", typer.main.get_command(app))),
        "demo": [f"sunspots.csv {hashlib.sha256(sunspots_csv()).hexdigest()}"],
    }


def _usages(path, command):
    """The command, each of its flags, the place of each argument, and its subcommands' too."""
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} <argument {place}>" for place in range(1, len(arguments) + 1))
    for option in (each for each in command.params if each not in arguments):
        yield from (f"{path} {flag}" for flag in (*option.opts, *option.secondary_opts))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _usages(f"{path} {name}", subcommand)
