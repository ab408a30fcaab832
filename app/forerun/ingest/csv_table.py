"""From the bytes of a CSV file to columns of text."""

import codecs
import csv
import io
from dataclasses import dataclass

import polars as pl

from forerun.base.errors import InvalidError, quote

MAX_COLUMNS = 2_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,|"
_ROWS_PER_CHUNK = 50_000


@dataclass(frozen=True)
class Table:
    """Trimmed text under each header, null where a cell is empty, and each row's line number."""

    cells: dict[str, pl.Series]
    lines: pl.Series

    def fault(self, column: str, where: pl.Series, problem: str) -> InvalidError:
        """An error about the first cell of `column` where `where` is true."""
        row = where.arg_true()[0]
        cell = quote(self.cells[column][row] or "")
        return InvalidError(f"Line {self.lines[row]}, column {quote(column)}: {cell} {problem}")


def read_table(data: bytes) -> Table:
    """The first row is the header. Empty rows, and comment rows that begin with #, are passed."""
    text = _decode(data)
    first = next((line for line in io.StringIO(text, None) if line.strip()[:1] not in "#"), "")
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=_delimiter(first),
        skipinitialspace=True,
        strict=True,
    )
    header: list[str] = []
    rows: list[list[str]] = []
    lines: list[int] = []
    chunks: list[list[pl.Series]] = []
    try:
        for row in reader:
            blank = not "".join(row).strip()
            # In a file of one column, an empty row is a missing reading.
            if (blank and len(header) != 1) or (row and row[0].startswith("# ")):
                continue
            if not header:
                header = _names(row, reader.line_num)
                continue
            rows.append(row if len(row) == len(header) else _fit(row, header, reader.line_num))
            lines.append(reader.line_num)
            if len(rows) == _ROWS_PER_CHUNK:
                chunks.append(_columns(rows, header))
                rows = []
    except csv.Error as error:
        raise InvalidError(f"Line {reader.line_num} is not valid CSV: {error}.") from error
    if not lines:
        raise InvalidError("The file has no readings. It needs a header row and rows under it.")
    columns = (pl.concat(parts) for parts in zip(*chunks, _columns(rows, header), strict=True))
    return Table(dict(zip(header, columns, strict=True)), pl.Series(lines))


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidError(
            f"Line {line} is not {encoding.removesuffix('-sig').upper()} text. Save the file as "
            "CSV in UTF-8."
        ) from error
    if "\0" in text:
        raise InvalidError("The file holds NUL bytes, so it is not text. Save it as CSV in UTF-8.")
    return text.rstrip("\r\n\x1a")


def _delimiter(header: str) -> str:
    """The rarest delimiter in the header wins, since a name may well hold a comma."""
    unquoted = "".join(header.split('"')[::2])
    return next((mark for mark in _DELIMITERS if mark in unquoted), ",")


def _names(row: list[str], line: int) -> list[str]:
    names = [cell.strip() or f"column {index}" for index, cell in enumerate(row, 1)]
    if len(names) > MAX_COLUMNS:
        raise InvalidError(f"The file has {len(names):,} columns; the most is {MAX_COLUMNS:,}.")
    if pl.Series(names[:1]).str.contains(r"^[-+]?[\d.]+([eE][-+]?\d+)?$|^\d{4}-\d\d-\d\d").all():
        raise InvalidError(
            f"Line {line} begins with {quote(names[0])}, which is data. Add a header row that "
            "names the columns, such as `time,value`."
        )
    if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
        raise InvalidError(f"Line {line} names two columns {quote(repeated[0])}. Rename one.")
    return names


def _fit(row: list[str], header: list[str], line: int) -> list[str]:
    """Only empty cells may be dropped or made up: any other row could be shifted or cut off."""
    extra, unnamed = row[len(header) :], range(len(row) + 1, len(header) + 1)
    if "".join(extra).strip() or (row and any(header[i - 1] != f"column {i}" for i in unnamed)):
        raise InvalidError(
            f"Line {line} has {len(row)} cell(s), and the header {quote(header)} has "
            f"{len(header)}. The first row must name the columns, and every row must have them all."
        )
    return (row + [""] * len(header))[: len(header)]


def _columns(rows: list[list[str]], header: list[str]) -> list[pl.Series]:
    """Unnamed, because Polars reads some names as patterns."""
    columns = zip(*rows, strict=True) if rows else [()] * len(header)
    return [
        pl.Series("", cells, pl.String).str.strip_chars().replace("", None) for cells in columns
    ]
