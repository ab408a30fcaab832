"""Finding the readings, their header and their units among a file's first rows."""

import re
from collections import Counter
from dataclasses import dataclass

from forerun.base.errors import InvalidError, TooLargeError, quote
from forerun.formats.files import headers
from forerun.formats.files.cells import Kind, kind_of
from forerun.formats.files.tabulate.header_rows import (
    find_header,
    find_unit_row,
    padded,
    uncommented,
    unique_names,
    with_neighbour,
)
from forerun.formats.limits import MAX_COLUMNS

# A line number, and the cells.
Row = tuple[int, list[str]]
SAMPLE_ROWS = 1_000
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV|[A-Z/0]+[!?])|//|%|!|;\s*[A-Za-z].* |\*)')
NO_READINGS = "The file has no readings: no row holds a number in a cell of its own."


@dataclass(frozen=True)
class Layout:
    """`start` is the index of the first row of readings, and `above` the rows before it.

    `kinds` is what each column mostly holds, and `clock` the first column that spells out times.
    """

    start: int
    above: list[list[str]]
    header: list[str]
    names: list[str]
    units: list[str]
    kinds: list[Kind]
    clock: int | None


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def trimmed(cells: list[str]) -> list[str]:
    """Stripped, and without the empty cells at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(sample: list[Row], header_line: int | None, notes: list[str]) -> Layout:
    lines, rows = [line for line, _ in sample], [trimmed(cells) for _, cells in sample]
    for line, row in zip(lines, rows, strict=True):
        if len(row) > MAX_COLUMNS:
            raise TooLargeError(
                f"Line {line} has {len(row):,} columns; the most is {MAX_COLUMNS:,}."
            )
    if header_line and header_line not in lines:
        raise InvalidError(f"`header_line` is {header_line}, and no row near the top begins there.")
    seen = [
        []
        if not row or is_comment(row[0]) or line <= (header_line or 0)
        else list(map(kind_of, row))
        for line, row in zip(lines, rows, strict=True)
    ]
    kinds, clock = _columns(seen)
    start = _first_reading(seen, kinds, clock)
    if header_line is None:
        at = find_header(rows[:start], kinds, clock)
    else:
        at = lines.index(header_line) if header_line else None
    if at is not None:
        # A row with a faulty time is still a reading. It is refused later, and not passed over.
        start = next(
            (i for i in range(at + 1, start) if _is_faulty(rows[i], seen[i], clock)), start
        )
    header = [] if at is None else rows[at]
    names = uncommented(header)
    if clock == 1 and len(names) == len(kinds) - 1 and headers.names_time(names[0]):
        # R gives its column of row numbers no header.
        names = ["", *names]
    if at is None and header_line is None:
        notes.append("No header was found, so the columns are named by number. See `header_line`.")
    elif at is not None and len(sample[at][1]) < len(kinds) and Kind.NUMBER in kinds[len(names) :]:
        longer = next(
            (lines[i] for i in range(start, len(rows)) if len(rows[i]) >= len(kinds)), lines[start]
        )
        raise InvalidError(
            f"Line {longer} has {len(kinds)} cells, and the header on line {lines[at]}, "
            f"{quote(names)}, has {len(names)}. Put numbers with a decimal comma in quotation "
            "marks, add the missing names, or set `header_line`."
        )
    width = max(len(names), *(len(row) for row in seen[start:] if _fits(row, kinds, clock)), 1)
    width = width if at is None else max(len(names), len(kinds), min(width, len(sample[at][1])))
    unit_at = None if at is None else find_unit_row(rows[:start], at, kinds)
    units = [] if unit_at is None else uncommented(rows[unit_at])
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip() for unit in padded(units, width)]
    names = padded(names, width)
    if at is not None and len(set(filter(None, names))) < len(list(filter(None, names))):
        names = with_neighbour(names, rows[:start], at, unit_at)
    passed = [i for i in range(start) if seen[i] and i not in (at, unit_at)]
    if passed:
        notes.append(
            f"{len(passed)} line(s) above the readings were passed over, from line "
            f"{lines[passed[0]]}: {quote(', '.join(rows[passed[0]]))}."
        )
    kinds = kinds + [Kind.EMPTY] * (width - len(kinds))
    return Layout(start, rows[:start], header, unique_names(names, notes), units, kinds, clock)


def _columns(seen: list[list[Kind]]) -> tuple[list[Kind], int | None]:
    """What the rows of readings look like: the form that holds the most numbers and times."""

    def form(row: list[Kind]) -> tuple[int | None, int]:
        return (row.index(Kind.TIME), 0) if Kind.TIME in row else (None, len(row))

    votes = Counter[tuple[int | None, int]]()
    for index, row in enumerate(seen):
        if Kind.NUMBER in row or (Kind.TIME in row and Kind.MISSING in row):
            weight = (row.count(Kind.NUMBER) + 1) * (3 if Kind.TIME in row else 1)
            votes[form(row)] += weight * (len(seen) + index)
    if not votes:
        raise InvalidError(NO_READINGS)
    best = votes.most_common(1)[0][0]
    bulk = [row for row in seen if form(row) == best and {Kind.NUMBER, Kind.MISSING} & {*row}]
    bulk = bulk[len(bulk) // 2 :]
    sizes = sorted(map(len, bulk))
    kinds = []
    for index in range(sizes[len(sizes) * 9 // 10]):
        found = Counter(row[index] for row in bulk if index < len(row))
        found[Kind.NUMBER] += found.pop(Kind.MISSING, 0)
        del found[Kind.EMPTY]
        kinds.append(found.most_common(1)[0][0] if found.total() else Kind.EMPTY)
    return kinds, best[0]


def _fits(row: list[Kind], kinds: list[Kind], clock: int | None) -> bool:
    """Whether a row could be readings, if only missing ones."""
    pairs = enumerate(zip(row, kinds, strict=False))
    odd = [i for i, (own, usual) in pairs if own in (Kind.TEXT, Kind.TIME) and usual.value <= 2]
    if clock is not None:
        return row[clock : clock + 1] == [Kind.TIME] and not (odd and odd[0] < clock)
    return bool(row) and (not odd or (odd[0] > 0 and len(odd) <= row.count(Kind.NUMBER)))


def _first_reading(seen: list[list[Kind]], kinds: list[Kind], clock: int | None) -> int:
    """The first row that is surely readings, and the less sure ones right above it."""
    numeric = [index for index, kind in enumerate(kinds) if kind == Kind.NUMBER]

    def held(row: list[Kind], *wanted: Kind) -> int:
        return sum(row[index] in wanted for index in numeric if index < len(row))

    def is_sure(row: list[Kind], strict: bool) -> bool:
        clean = not (strict and clock is None and held(row, Kind.TEXT))
        enough = 0 if clock is not None else len(numeric) / 2
        return clean and _fits(row, kinds, clock) and held(row, Kind.NUMBER, Kind.MISSING) > enough

    def may_be(row: list[Kind]) -> bool:
        # A header may begin with a time, and an oscilloscope puts its settings beside the readings.
        words = held(row, Kind.TEXT) > max(held(row, Kind.NUMBER), 1)
        beside = clock is None and held(row, Kind.NUMBER) == len(numeric) > 1 and numeric[0] > 1
        return (_fits(row, kinds, clock) and not words) or beside

    sure = (i for strict in (True, False) for i, row in enumerate(seen) if is_sure(row, strict))
    start = next(sure, None)
    if start is None:
        raise InvalidError(NO_READINGS)
    for index in reversed(range(start)):
        if may_be(seen[index]):
            start = index
        elif seen[index]:
            break
    return start


def _is_faulty(row: list[str], seen: list[Kind], clock: int | None) -> bool:
    if clock is None or len(seen) <= clock or Kind.NUMBER not in seen or headers.is_type(row[-1]):
        return False
    return bool(re.search("[0-9]{2}", row[clock])) or not any(row[: clock + 1])
