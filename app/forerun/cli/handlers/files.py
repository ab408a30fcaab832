"""A file named on the command line, and the one series that is wanted from it."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from forerun.base.errors import InvalidError
from forerun.base.settings import Settings
from forerun.cli.handlers.output import print_message
from forerun.formats.files.assembly import FileSeries
from forerun.formats.files.options import FileOptions
from forerun.formats.files.reader import read_file
from forerun.formats.files.table import listed
from forerun.series.steps import parse_step
from forerun.training.history import MAX_READINGS, History, Traits, make_history
from forerun.training.request import JobRequest
from forerun_models import Strategy

Options = TypeVar("Options", bound=BaseModel)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A seekable file. `-` is the standard input."""
    try:
        file = sys.stdin.buffer if str(path) == "-" else path.open("rb")
    except OSError as error:
        raise InvalidError(f"{path} cannot be opened: {error.strerror}.") from error
    with file, tempfile.TemporaryFile() as copy:
        if not file.seekable():
            shutil.copyfileobj(file, copy)
            copy.seek(0)
        yield file if file.seekable() else copy


def validated(model: type[Options], flags: dict[str, Any]) -> Options:
    try:
        return model.model_validate(
            {name: flag for name, flag in flags.items() if flag is not None}
        )
    except ValidationError as error:
        faults = (
            f"`{(f['loc'] or ['request'])[0]}`: {f['msg'].removeprefix('Value error, ')}."
            for f in error.errors()
        )
        raise InvalidError(" ".join(faults)) from error


def read_history(
    path: Path,
    options: FileOptions,
    settings: Settings,
    request: JobRequest,
    strategy: Strategy | None,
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
        print_message(warning, "Note: ")
    batch = series.batch
    real = np.flatnonzero(~np.isnan(batch.values))[-MAX_READINGS:]
    step = None if request.step is None else parse_step(request.step)
    times, values = series.times[real], batch.values[real]
    traits = Traits(batch.series, batch.clock, batch.timezone, batch.unit)
    return series, make_history(traits, request, strategy, times, values, step)


def _choose(found: list[FileSeries], wanted: list[str]) -> FileSeries | None:
    """By its name, or by a part of it that no other has. None if no series has it."""
    for word in wanted:
        exact = [each for each in found if word in (each.column, each.batch.series)]
        found = exact or [each for each in found if word.casefold() in each.column.casefold()]
    if len(found) > 1:
        raise InvalidError(f"Choose a series with `column`: {listed([s.column for s in found])}.")
    return found[0] if found else None
