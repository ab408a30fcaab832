"""Rows of text as a table: the readings, without what stands between and below them."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from forerun.base.errors import InvalidError, quote
from forerun.formats.files.cells import CellType, kind_of
from forerun.formats.files.headers import names_time
from forerun.formats.files.table import CHUNK_CELLS, Chunk, Table, cell_error, rows_in_a_chunk
from forerun.formats.files.tabulate.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    find_layout,
    is_comment,
    is_ruler,
    trimmed,
)

_SUMMARY = re.compile(
    r"(\w+ )?((sub)?totals?|sum(me|mary)?|mean|average|avg|mittel(wert)?|median|min(imum)?"
    r"|max(imum)?|std\.? ?(dev)?|count|records|rows|gesamt)\b.*|.*:",
    re.IGNORECASE,
)
# The rows between blocks of readings that are kept. It only bounds memory.
_MAX_METADATA_ROWS = 100_000
_REPEATED, _NOT_READINGS = "comments and repeated headers", "totals and remarks"


def table_of(
    rows: Iterator[Row], delimiter: str | None, header_line: int | None, notes: list[str]
) -> Table:
    sample, size = [], 0
    for row in rows:
        sample.append(row)
        size += len(row[1])
        if len(sample) == SAMPLE_ROWS or (size > CHUNK_CELLS and len(sample) > 50):
            break
    beside = [] if header_line else _take_settings_beside(sample, notes)
    layout = find_layout(sample, header_line, notes)
    readings = sample[layout.start :]
    body = _Body(layout, readings, notes)
    body.metadata[0] += beside
    chunks = body.chunks(chain(readings, rows))
    return Table(layout.names, layout.units, chunks, delimiter, body.metadata, body.skipped)


def _take_settings_beside(sample: list[Row], notes: list[str]) -> list[list[str]]:
    """An oscilloscope writes its settings to the left of its first readings. They are returned,
    and their cells in the `sample` are emptied."""
    rows = [cells for _, cells in sample if any(cells)]
    width = next((at for at, cell in enumerate(rows[-1] if rows else []) if cell.strip()), 0)
    beside = [trimmed(cells[:width]) for cells in rows if any(cells[:width])]
    keys = {own[0] for own in beside if len(own) > 1 and kind_of(own[0]) == CellType.TEXT}
    has_readings = all(kind_of("".join(cells[width:][:1])) == CellType.NUMBER for cells in rows)
    if not (has_readings and len(keys) > max(1, len(beside) / 2)):
        return []
    for cells in rows:
        cells[:width] = [""] * width
    notes.append(f"The first {width} columns hold settings, and were passed over.")
    return beside


def _label(row: list[str]) -> str:
    return re.split("[:=]", row[0], maxsplit=1)[0]


class _Body:
    def __init__(self, layout: Layout, sample: list[Row], notes: list[str]) -> None:
        self._layout, self._notes, self._width = layout, notes, len(layout.names)
        self._numeric = [i for i, kind in enumerate(layout.kinds) if kind == CellType.NUMBER]
        # The column that tells readings from other rows: the time, else the first that is not text.
        plain = (i for i, kind in enumerate(layout.kinds) if kind != CellType.TEXT)
        self._anchor = next(plain, 0) if layout.time_column is None else layout.time_column
        self._header_has_time = CellType.TIME in map(kind_of, layout.header[self._anchor :][:1])
        self._above = {tuple(row) for row in layout.above}
        self._labels = {
            _label(row) for row in layout.above if row and kind_of(row[0]) == CellType.TEXT
        }
        self.metadata, self.skipped = {0: list(layout.above)}, Counter[str]()
        self._pending_metadata: list[list[str]] = []
        self._metadata_count = 0
        # In a single column an empty line is a missing reading, unless every other line is one.
        blanks = sum(not trimmed(cells) for _, cells in sample)
        self._keeps_blanks = self._width == 1 and blanks < 0.45 * len(sample)
        self._blanks: list[int] = []
        self._untimed_row: Row | None = None
        self._first_skipped: dict[str, Row] = {}
        self._short, self._short_count = list[int](), 0

    def chunks(self, rows: Iterator[Row]) -> Iterator[Chunk]:
        width, anchor, size = self._width, self._anchor, rows_in_a_chunk(self._width)
        lines, kept, after_reading = list[int](), list[list[str]](), True
        shortest = 1 if self._layout.time_column is None else len("12:00")
        for line, cells in rows:
            # Most rows pass this quick test, and need no other.
            if not (
                after_reading
                and len(cells) == width
                and cells[anchor].lstrip(" -")[:1].isdigit()
                and len(cells[anchor]) >= shortest
                and cells[anchor].isascii()
                and not (self._header_has_time and not cells[-1][-1:].isdigit())
                and not (anchor and cells[0][:1] == "#")
            ):
                fitted = self._reading(line, cells)
                if fitted is None:
                    after_reading = False
                    continue
                lines += self._blanks
                kept += [[""]] * len(self._blanks)
                cells, after_reading, self._blanks = fitted, True, []
            if len(kept) >= size:
                yield Chunk.of(lines, kept)
                lines, kept = [], []
            lines.append(line)
            kept.append(cells)
        if self._short_count == 1 and self._short == lines[-1:] and len(lines) > 1:
            self._notes.append(f"The last line, {lines.pop()}, is cut off and was left out.")
            kept.pop()
            self.skipped["cut off at the end of the file"] += 1
        elif self._short:
            self._notes.append(
                f"{self._short_count:,} row(s) end early, the first on line {self._short[0]}. "
                "Their last columns were read as missing."
            )
        for reason, (line, cells) in self._first_skipped.items():
            if reason != _REPEATED:
                self._notes.append(
                    f"{self.skipped[reason]:,} row(s) were passed over as {reason}, the first on "
                    f"line {line}: {quote(', '.join(cells))}."
                )
        if kept:
            yield Chunk.of(lines, kept)

    def _reading(self, line: int, raw: list[str]) -> list[str] | None:
        """The row with a cell for each column, or None if it is not readings."""
        cells = trimmed(raw)
        if not cells:
            if self._keeps_blanks and len(self._blanks) < CHUNK_CELLS:
                self._blanks.append(line)
            return None
        if reason := self._why_skipped(line, cells, is_short=len(raw) < self._width):
            self.skipped[reason] += 1
            self._first_skipped.setdefault(reason, (line, cells))
            return None
        if self._untimed_row:
            at, untimed = self._untimed_row
            cell = [*untimed, ""][min(self._anchor, len(untimed))]
            raise cell_error(at, self._layout.names[self._anchor], cell, "is not a time.")
        if len(cells) > self._width and self._ends_on_remark(cells):
            self._notes.append("Text beyond the header's last column was passed over.")
            cells = cells[: self._width]
        if len(cells) > self._width:
            raise InvalidError(
                f"Line {line} has {len(cells)} cells, and the header has {self._width}: "
                f"{quote(cells)}. Put a cell that holds the delimiter in quotation marks."
            )
        if self._numeric and len(raw) <= self._numeric[-1]:
            self._short, self._short_count = self._short or [line], self._short_count + 1
        if self._pending_metadata:
            self.metadata[line], self._pending_metadata = self._pending_metadata, []
        return cells + [""] * (self._width - len(cells))

    def _ends_on_remark(self, cells: list[str]) -> bool:
        """Whether a row's extra cells are text that cannot have moved its readings."""
        end = self._numeric[-1] + 1 if self._numeric else 0
        after = [kind_of(cell) for cell in cells[end:] if cell]
        return (
            bool(end)
            and CellType.TEXT not in self._layout.kinds[:end]
            and after[0] == CellType.TEXT
        )

    def _why_skipped(self, line: int, cells: list[str], is_short: bool) -> str | None:
        layout, anchor = self._layout, self._anchor
        cell = cells[anchor] if anchor < len(cells) else ""
        kind, timed = kind_of(cell), layout.time_column is not None
        commented = is_comment(cells[0]) and (
            layout.kinds[0] != CellType.TEXT or kind == CellType.TEXT
        )
        if (
            not commented
            and kind == layout.kinds[anchor]
            and (kind != CellType.EMPTY or not cells[0])
        ):
            return self._why_timed_row_is_skipped(line, cells, is_short) if timed else None
        if cells != layout.header and cell and [cell] == layout.header[anchor : anchor + 1]:
            raise _other_table(line, cells)
        if commented or tuple(cells) in self._above or _label(cells) in self._labels:
            if self._metadata_count < _MAX_METADATA_ROWS:
                self._pending_metadata.append(cells)
                self._metadata_count += 1
            return _REPEATED
        kinds = list(map(kind_of, cells))
        numbers = any(kinds[i] == CellType.NUMBER for i in self._numeric if i < len(kinds))
        label = next(filter(None, cells))
        if "\ufffd" in cell and (timed or names_time(layout.names[anchor])):
            return "having a damaged time"
        is_summary = _SUMMARY.fullmatch(label[:100]) or is_ruler(cells)
        if not (kind_of(label) == CellType.TEXT and is_summary):
            is_row = numbers or CellType.TEXT not in kinds or kind == CellType.MISSING
            if not timed and (is_row or cells == [label] * self._width):
                return None
            if timed and numbers and (CellType.TIME in kinds or re.search("[0-9]", cell)):
                return None
            if timed and numbers:
                # Below the readings this is a footer. Among them it is a reading with no time.
                self._untimed_row = self._untimed_row or (line, cells)
        return _NOT_READINGS

    def _why_timed_row_is_skipped(self, line: int, cells: list[str], is_short: bool) -> str | None:
        """A row may have a time and be a header, or a message such as that of a restart."""
        header, after = self._layout.header, self._anchor + 1
        later = cells[after:]
        if later and later == header[after:] and kind_of(later[-1]) == CellType.TEXT:
            return _REPEATED
        if {kind_of(cell) for cell in later} != {CellType.TEXT}:
            return None
        if self._header_has_time and len(later) > 2 and not any(map(str.isupper, later[1:])):
            raise _other_table(line, cells)
        expects_numbers = any(index >= after for index in self._numeric)
        return _NOT_READINGS if is_short and expects_numbers else None


def _other_table(line: int, cells: list[str]) -> InvalidError:
    return InvalidError(
        f"Line {line} begins a table with other columns: {quote(cells)}. Import each table as a "
        "file of its own."
    )
