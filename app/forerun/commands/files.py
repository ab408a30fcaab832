"""A file named on the command line, and the flags that say how to read it."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

from pydantic import BaseModel, ValidationError

from forerun.base.errors import InvalidError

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


def checked(model: type[Options], flags: dict[str, Any]) -> Options:
    try:
        return model.model_validate(
            {name: flag for name, flag in flags.items() if flag is not None}
        )
    except ValidationError as error:
        faults = (
            f"`{f['loc'][0]}`: {f['msg'].removeprefix('Value error, ')}." for f in error.errors()
        )
        raise InvalidError(" ".join(faults)) from error
