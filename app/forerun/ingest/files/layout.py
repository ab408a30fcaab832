"""Finding the readings, their header and their units among a file's first rows."""

import re
from collections import Counter
from dataclasses import dataclass

from forerun.base.errors import InvalidError, TooLargeError, quote
from forerun.base.fields import FORMULA_MARKS
from forerun.ingest.files import headers
from forerun.ingest.files.cells import Kind, kind_of
from forerun.ingest.limits import MAX_COLUMNS

# A line number, and the cells.
Row = tuple[int, list[str]]
SAMPLE_ROWS = 1_000
_HEADER_ROWS = 12
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV|[A-Z/0]+[!?])|//|%|!|;\s*[A-Za-z].* |\*)')
NO_READINGS = "The file has no readings: no row holds a number."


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
        at = _header(rows[:start], kinds, clock)
    else:
        at = lines.index(header_line) if header_line else None
    if at is not None:
        # A row with a faulty time is still a reading. It is refused later, and not passed over.
        start = next(
            (i for i in range(at + 1, start) if _is_faulty(rows[i], seen[i], clock)), start
        )
    header = [] if at is None else rows[at]
    names = _uncommented(header)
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
    unit_at = None if at is None else _unit_row(rows[:start], at, kinds)
    units = [] if unit_at is None else _uncommented(rows[unit_at])
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip() for unit in _padded(units, width)]
    names = _padded(names, width)
    if at is not None and len(set(filter(None, names))) < len(list(filter(None, names))):
        names = _with_neighbour(names, rows[:start], at, unit_at)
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
    enough = 0 if clock is not None else kinds.count(Kind.NUMBER) / 2
    for start, row in enumerate(seen):
        if _fits(row, kinds, clock) and row.count(Kind.NUMBER) + row.count(Kind.MISSING) > enough:
            for index in reversed(range(start)):
                if _fits(seen[index], kinds, clock):
                    start = index
                elif seen[index]:
                    break
            return start
    raise InvalidError(NO_READINGS)


def _is_faulty(row: list[str], seen: list[Kind], clock: int | None) -> bool:
    if clock is None or len(seen) <= clock or Kind.NUMBER not in seen or headers.is_type(row[-1]):
        return False
    return bool(re.search("[0-9]{2}", row[clock])) or not any(row[: clock + 1])


def _uncommented(row: list[str]) -> list[str]:
    first = re.sub(r"^(?:#+|//|[%!*]) *(?=\S)", "", row[0]) if row else ""
    return [first, *row[1:]] if row else []


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _header(above: list[list[str]], kinds: list[Kind], clock: int | None) -> int | None:
    """The row that most looks like a name for each column, and not like units or types."""
    used = [index for index, kind in enumerate(kinds) if kind != Kind.EMPTY]
    filled = [index for index, row in enumerate(above) if re.search(r"\w", "".join(row))]
    scores = {}
    for distance, index in enumerate(reversed(filled[-_HEADER_ROWS:])):
        row = _uncommented(above[index])
        cells = [cell for at, cell in enumerate(_padded(row, len(kinds))) if at in used and cell]
        commented = row != above[index]
        if (
            len(cells) < min(2, len(used) - 1)
            or not cells
            or (commented and len(row) != len(kinds))
        ):
            continue
        if len(row) == 1 and (len(kinds) > 1 or (commented and len(row[0].split()) > 2)):
            continue

        def share(test: bool | int) -> float:
            return test / len(used)

        scores[index] = (
            share(len(cells) + len(set(cells))) / 2
            + 0.4 * any(map(headers.names_time, row))
            - 0.5 * share(sum(headers.is_unit(c) or headers.is_type(c) for c in cells))
            - 0.4 * share(sum(kind_of(c) in (Kind.NUMBER, Kind.TIME) for c in cells))
            - 0.5 * (row[0].endswith(":") or (clock is not None and kind_of(row[-1]) == Kind.TIME))
            - 0.3 * commented
            - 0.03 * distance
        )
    best = max(scores, key=lambda index: scores[index], default=None)
    return best if best is not None and scores[best] > 0 else None


def _unit_row(above: list[list[str]], at: int, kinds: list[Kind]) -> int | None:
    for index in [*range(at + 1, len(above)), *reversed(range(max(at - _HEADER_ROWS, 0), at))]:
        row = _uncommented(above[index])
        cells = [c for c, kind in zip(row, kinds, strict=False) if c and kind == Kind.NUMBER]
        labelled = bool(row) and "unit" in row[0].lower() and kinds[0] != Kind.NUMBER
        if cells and (
            labelled or (index >= at - 1 and sum(map(headers.is_unit, cells)) * 3 >= len(cells))
        ):
            return index
        if index == at + 1 and above[index] and above[index][0] in ("TS", "RN"):
            return index
    return None


def _with_neighbour(
    names: list[str], above: list[list[str]], at: int, unit_at: int | None
) -> list[str]:
    """Names that repeat, told apart by a second header row if there is one that does so."""
    for index in (at - 1, at + 1):
        if 0 <= index < len(above) and len(above[index]) > 1:
            other = _padded(above[index], len(names))
            if index < at:
                # A merged cell holds its text in its first column.
                for column in range(1, len(other)):
                    other[column] = other[column] or other[column - 1]
            form = "{1} ({0})" if index == unit_at else "{0} {1}" if index < at else "{1} {0}"
            joined = [
                form.format(second, name) if second and name and names.count(name) > 1 else name
                for second, name in zip(other, names, strict=True)
            ]
            if len(set(filter(None, joined))) == len(list(filter(None, joined))):
                return joined
    return names


def unique_names(cells: list[str], notes: list[str]) -> list[str]:
    names: dict[str, None] = {}
    repeated = []
    for index, cell in enumerate(cells, 1):
        name = " ".join(cell.replace("\0", "").split()) or f"column {index}"
        if name.startswith("'") and name.lstrip("' ")[:1] in FORMULA_MARKS:
            name = name[1:]
        while name in names:
            repeated.append(name)
            name = f"{name} #{index}"
        names[name] = None
    if repeated:
        notes.append(
            f"More than one column is named {quote(repeated[0])}. The later ones have their column "
            "number added."
        )
    return list(names)
