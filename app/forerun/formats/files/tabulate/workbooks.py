"""An xlsx workbook as rows of text."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import IO, Any

from forerun.base.errors import ForerunError, InvalidError, TooLargeError, quote
from forerun.formats.files.headers import names_time
from forerun.formats.files.options import FileOptions
from forerun.formats.files.table import Table, listed
from forerun.formats.files.tabulate.body import table_of
from forerun.formats.files.tabulate.layout import NO_READINGS, Row
from forerun.formats.limits import MAX_FILE_CELLS

# The most rows that a sheet has in Excel.
_MAX_ROWS = 2**20
# It warns of styles and extensions that it would drop on saving.
warnings.filterwarnings("ignore", module="openpyxl")


def workbook_table(file: IO[bytes], options: FileOptions, notes: list[str]) -> Table:
    # openpyxl reads a row at a time. The quicker calamine makes room for the whole sheet, and ends
    # the process if one cell lies in a far corner.
    import openpyxl

    with _as_invalid_error():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None and options.sheet not in sheets:
        raise InvalidError(f"`sheet` is {quote(options.sheet)}, and there are {listed([*sheets])}.")
    found, faults = [], []
    for title in [*sheets][:50] if options.sheet is None else [options.sheet]:
        sheet_notes: list[str] = []
        try:
            found.append(
                (
                    title,
                    table_of(_rows(sheets[title]), None, options.header_line, sheet_notes),
                    sheet_notes,
                )
            )
        except InvalidError as error:
            faults.append(error)
    if not found:
        raise faults[0] if faults else InvalidError(NO_READINGS)
    # A cover sheet of settings has numbers too, but no column of times.
    title, table, sheet_notes = next(
        (f for f in found if any(map(names_time, f[1].names))), found[0]
    )
    if options.sheet is None and len(sheets) > 1:
        notes.append(f"Of the sheets {listed([*sheets])}, {quote(title)} was read. See `sheet`.")

    def chunks() -> Iterator[Any]:
        yield from table.chunks
        notes.extend(sheet_notes)

    return replace(table, chunks=chunks())


@contextmanager
def _as_invalid_error() -> Iterator[None]:
    try:
        yield
    except ForerunError:
        raise
    except Exception as error:
        # openpyxl has no error of its own for a damaged file.
        raise InvalidError(f"The workbook cannot be read: {quote(str(error))}.") from error


def _rows(sheet: Any) -> Iterator[Row]:
    size = 0
    with _as_invalid_error():
        # Many programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _MAX_ROWS or (size := size + len(row)) > MAX_FILE_CELLS:
                raise TooLargeError(f"The sheet is too large at row {number:,}.")
            yield number, list(map(_text, row))


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime() if value.time() == time():
            return value.date().isoformat()
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
