"""Printing for a person at a terminal."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

_OPTION = re.compile(
    r"`(day_first|year_first|decimal|(?:not_)?missing|time_column|time_unit|timezone|start"
    r"|series_column|column|header_line|sheet|encoding|step|horizon|time_budget|origins|stride)(=[^`]*)?`"
)


def print_message(message: str, label: str = "") -> None:
    """On the error stream, with options spelt as flags."""
    message = re.sub(r"Set `(\w+_first)` to true or false", r"Use `\1` or --no-\1", message)
    message = _OPTION.sub(lambda found: f"--{found[1]}{found[2] or ''}", message)
    message = re.sub(r"--[a-z_-]+", lambda found: found[0].replace("_", "-"), message)
    print(f"{label}{printable(message)}", file=sys.stderr)


def printable(text: str) -> str:
    """A file's text cannot send commands to the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, object], None]]:
    """Shown at a terminal only. It gives a function to report the share that is done."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1)
        yield lambda done, _: bar.update(task, completed=done)


def print_table(headers: list[str], rows: list[list[str]]) -> None:
    table = Table(*headers, box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 10_000
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)
