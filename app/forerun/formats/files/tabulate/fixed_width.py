"""Splitting text whose columns are lined up with spaces."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from forerun.base.errors import TooLargeError
from forerun.formats.files.cells import CellType, kind_of
from forerun.formats.files.headers import is_unit, names_time
from forerun.formats.files.tabulate.layout import Row, is_comment
from forerun.formats.limits import MAX_COLUMNS

# Text, and where it begins and ends in its line.
Token = tuple[str, int, int]
_NAMED_DATE = (
    r"(?:[A-Z][a-z]{2},? )?(?:\d\d? [A-Z][a-z]{2,8}\.? \d{4}|[A-Z][a-z]{2,8}\.? \d\d?,? \d{4}"
    r"|[A-Z][a-z]{2} {1,2}\d\d?(?= \d\d:))"
)
_TIME_OF_DAY = (
    r"\d\d?:\d\d[^ \t]*(?: {1,2}[AaPp][Mm]\b)?"
    r"(?: (?:UTC|GMT|[A-Z]{1,3}[SDE]T|[-+]\d\d:?\d\d)(?!\S))?"
)
_TOKEN = re.compile(
    rf'"[^"]*"|(?:{_NAMED_DATE}|\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}})'
    rf"(?: +{_TIME_OF_DAY})?(?!\S)"
    rf"|\d\d[-/]\d\d +{_TIME_OF_DAY}|{_TIME_OF_DAY}|[^ \t]+"
)
_SETTING = re.compile(r"[^\W\d]\w* \w+: [^:]+")
# A no-break space parts two words, unless it groups a number's thousands.
_NO_BREAK = re.compile(r"(?<!\d)[\xa0\u202f]|[\xa0\u202f](?!\d{3}(?!\d))")


def tokens(line: str) -> list[Token]:
    """Words, except that a time or a quoted text is one."""
    return [(match[0].strip('"'), *match.span()) for match in _TOKEN.finditer(_spaced(line))]


def _spaced(line: str) -> str:
    return line if line.isascii() else _NO_BREAK.sub(" ", line)


def fixed_width_rows(sample: list[str], rest: Iterable[str]) -> Iterator[Row]:
    """A line with a word for each column is split by its words. Others go by where they stand."""
    data = [
        row for line in sample[-200:] if not is_comment(line) and _is_data(row := _phrases(line))
    ]
    counts = Counter(map(len, data))
    width = max((n for n in counts if counts[n] >= len(data) / 10), default=1)
    full = [row for row in data if len(row) == width]
    spans = [(min(t[1] for t in c), max(t[2] for t in c)) for c in zip(*full, strict=True)]
    lined_up = all(left[1] <= right[0] for left, right in pairwise(spans))
    # A missing cell and a text of two words would make up the right count.
    has_text = lined_up and any(kind_of(t[0]) == CellType.TEXT for row in data for t in row)
    for number, line in enumerate(chain(sample, rest), 1):
        cells = _TOKEN.findall(line := _spaced(line))
        if len(cells) > 10 * MAX_COLUMNS:
            raise TooLargeError(f"Line {number} has more than {MAX_COLUMNS:,} columns.")
        if _SETTING.fullmatch(line) and not _is_data(tokens(line)):
            yield number, [line]
            continue
        if len(cells) == width and cells[0] != "#" and not has_text:
            yield number, [cell.strip('"') for cell in cells] if '"' in line else cells
            continue
        row = _phrases(line)
        if not _is_data(row) or is_comment(line):
            row = _names(line, tokens(line), width)
        if line[:1] == '"' and len(row) == width - 1:
            yield number, [text for text, _, _ in row]
            continue
        spaced = _is_data(row) or (len(row) > 1 and "  " in line)
        if len(row) != width and lined_up and spans and spaced:
            placed = _by_position(row, spans)
            if placed is not None and not is_comment(line) and not re.search(r"\D[:=]", line):
                yield number, placed
                continue
        yield number, [text for text, _, _ in row] if len(row) == width or _is_data(row) else [line]


def _phrases(line: str) -> list[Token]:
    """Where wide gaps part the columns, words of text with one space between them are one cell."""
    row: list[Token] = []
    for token in tokens(line):
        close = row and "  " in line and token[1] == row[-1][2] + 1
        if close and kind_of(row[-1][0]) == kind_of(token[0]) == CellType.TEXT:
            row[-1] = (f"{row[-1][0]} {token[0]}", row[-1][1], token[2])
        else:
            row.append(token)
    return row


def _is_data(row: list[Token]) -> bool:
    kinds = [kind_of(text) for text, _, _ in row[:50]]
    return kinds.count(CellType.TEXT) * 2 <= len(kinds) > 0 or kinds[:1] == [CellType.TIME]


def _names(line: str, row: list[Token], width: int) -> list[Token]:
    """Join the words of a header that belong together, until there is one name for each column."""

    def belongs(rule: int, left: Token, right: Token) -> bool:
        return (
            left[0] in ("#", "%", "//", "!"),
            right[0][:1] in "([" or (is_unit(right[0]) and right[0][:1] in "°%"),
            names_time(left[0]) and names_time(right[0]),
            line[left[2] : right[1]] == " " and "  " in line.strip(),
        )[rule]

    for rule in range(4):
        if len(row) <= width and rule:
            break
        joined = row[:1]
        for token in row[1:]:
            if belongs(rule, last := joined[-1], token):
                joined[-1] = (f"{last[0]} {token[0]}", last[1], token[2])
            else:
                joined.append(token)
        row = joined if len(joined) >= width or not rule else row
    return row


def _by_position(row: list[Token], spans: list[tuple[int, int]]) -> list[str] | None:
    """Each word under the column that it is nearest to. None if two numbers would share one."""
    cells = [""] * len(spans)
    for text, begin, end in row:
        index = min(range(len(spans)), key=lambda i: max(spans[i][0] - end, begin - spans[i][1]))
        if kind_of(cells[index]) == kind_of(text) == CellType.NUMBER:
            return None
        cells[index] = f"{cells[index]} {text}".strip()
    return cells
