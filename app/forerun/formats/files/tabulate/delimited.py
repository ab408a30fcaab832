"""Splitting text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from forerun.base.errors import InvalidError, TooLargeError
from forerun.formats.files.cells import CellType, kind_of
from forerun.formats.files.headers import unit_in
from forerun.formats.files.tabulate.fixed_width import fixed_width_rows, tokens
from forerun.formats.files.tabulate.layout import SAMPLE_ROWS, Row, is_comment
from forerun.formats.limits import MAX_COLUMNS

# The lines on which each delimiter is tried. A guess.
_SCORED_LINES = 60
# The delimiter of a file with one column.
_WHOLE_LINE = "\0"


def split_rows(blocks: Iterator[str]) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter that they were split by."""
    lines = chain.from_iterable(block.split("\n") for block in blocks)
    sample, size = [], 0
    for line in islice(lines, SAMPLE_ROWS):
        sample.append(line)
        if (size := size + len(line)) > 2**21:
            break
    delimiter = _delimiter(sample)
    if delimiter == " ":
        return fixed_width_rows(sample, lines), delimiter
    return _delimited_rows(chain(sample, lines), delimiter), delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [text for text, _, _ in tokens(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _delimiter(sample: list[str]) -> str:
    """The one that leaves the most numbers and times whole."""
    filled = [line[:20_000] for line in sample if line.strip()]
    with_digits = [line for line in filled if re.search("[0-9]", line) and not is_comment(line)]
    scored = with_digits[-_SCORED_LINES:]

    def score(delimiter: str) -> float:
        rows = [_cells(line, delimiter) for line in scored]
        if delimiter != _WHOLE_LINE:
            rows = [row for row in rows if len(row) > 1]
        data = (c for row in rows for c in row if kind_of(c) in (CellType.NUMBER, CellType.TIME))
        return sum(sum(map(str.isdigit, cell)) for cell in data)

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", _WHOLE_LINE, " ")}
    # Spaces also split the names in a column of text, and the numbers in them count for nothing.
    if max(scores["\t"], scores[";"], scores["|"]) > scores[" "] / 2:
        scores[" "] = 0
    best = max(scores, key=lambda delimiter: scores[delimiter])
    above = [line for line in filled if kind_of(line) == CellType.TEXT and not is_comment(line)]
    if best == " " and scores[","] >= 0.8 * scores[" "]:
        # `10:30,5` is two cells or one time. A header with as many commas knows.
        words = [line for line in above if not re.search("[0-9]", line)]
        if words and words[-1].count(",") == scored[-1].count(",") > 0:
            return ","
    if best in (",", _WHOLE_LINE) and scores[","] and scores[_WHOLE_LINE] >= 0.8 * scores[","]:
        # `1,5` is two cells or one number. The header knows.
        return "," if not above or len(_cells(above[-1], ",")) > 1 else _WHOLE_LINE
    if best == _WHOLE_LINE and scores[" "] == scores[best]:
        # So are `12 345` and `2026 3 1`.
        return " " if len(filled[0].split()) > 1 and not unit_in(filled[0]) else best
    return best


def _delimited_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    lines, mark = iter(lines), re.escape(delimiter)
    padded = re.compile(rf'" +(?={mark}|$)')
    # One quoted cell that is still open at the end of the line.
    still_open = re.compile(
        rf'(?:(?: *"(?:[^"]|"")*+" *|(?! *")[^{mark}]*+){mark})*+ *"(?:[^"]|"")*+'
    ).fullmatch
    pending: list[str] = []
    reader = csv.reader(iter(pending.pop, None), delimiter=delimiter, skipinitialspace=True)
    number = 0
    for line in lines:
        number += 1
        if line.count(delimiter) > 10 * MAX_COLUMNS:
            raise TooLargeError(f"Line {number} has more than {MAX_COLUMNS:,} columns.")
        if '"' not in line or (line.count('"') % 2 and is_comment(line)):
            yield number, line.split(delimiter)
            continue
        first = number
        while line.count('"') % 2 and still_open(line):
            following = next(lines, None)
            if following is None or number - first >= 20 or _is_row(following, delimiter):
                raise InvalidError(f"Line {first} opens a quotation mark that is never closed.")
            line, number = f"{line} {following}", number + 1
        pending.append(padded.sub('"', line) if '" ' in line else line)
        try:
            yield first, next(reader)
        except IndexError:
            raise InvalidError(
                f"Line {first} opens a quotation mark that is never closed."
            ) from None
        except csv.Error as error:
            raise InvalidError(f"Line {first} is not valid CSV: {error}.") from error


def _is_row(line: str, delimiter: str) -> bool:
    """Whether a line is readings, which a stray quotation mark above it must not swallow."""
    cells = line.split(delimiter)
    return len(cells) > 1 and kind_of(cells[0].strip('"')) in (CellType.TIME, CellType.NUMBER)
