"""Sorting a table's columns into readings, labels and the skipped."""

from collections import defaultdict

from forerun.base.errors import InvalidError, quote
from forerun.base.times import Floats
from forerun.formats.files import headers
from forerun.formats.files.options import FileOptions
from forerun.formats.files.table import Table, listed
from forerun.formats.files.times.timeline import Times
from forerun.formats.files.values.columns import Column, Labels, why_not_readings
from forerun.formats.files.values.markers import Markers
from forerun.formats.files.values.numbers import decimal_marks


class Sorting:
    """`skipped` has the names of columns by what they were taken for."""

    def __init__(self, table: Table, options: FileOptions, notes: list[str]) -> None:
        self._table, self._options, self._notes = table, options, notes
        self.readings: dict[str, Floats] = {}
        self.labels: list[Labels] = []
        self.skipped = defaultdict[str, list[str]](list)
        self.units: dict[str, str | None] = {}

    def sort(
        self,
        columns: dict[int, Column],
        wanted: list[int],
        keys: list[int],
        times: Times,
        time_at: int,
    ) -> None:
        numeric = {}
        for index, column in columns.items():
            labels, numbers = column.labels(), column.numbers
            named = headers.names_source(column.name) or headers.names_quantity(column.name)
            codes = named and (numbers.texts or numbers.affixes) and not numbers.has_decimals
            if labels and not (numbers.has_decimals and numbers.is_numeric() and index not in keys):
                self.labels.append(labels)
            if numbers.is_numeric() and index not in keys and not codes:
                if index in wanted or not wanted:
                    numeric[index] = column
            elif numbers.texts or numbers.numbers:
                self.skipped["text"].append(column.name)
            elif column.name != f"column {index + 1}":
                self.skipped["empty"].append(column.name)
        read = [column.numbers for column in numeric.values()]
        marks = decimal_marks(read, self._options.decimal, self._table.delimiter, self._notes)
        markers, aside, worded = Markers(self._options), {}, []
        flux = "_measurement" in self._table.names or "_field" in self._table.names
        for (index, column), mark in zip(numeric.items(), marks, strict=True):
            name, numbers = column.name, column.numbers
            values, unit = numbers.values(mark)
            unit = unit or self._table.units[index] or headers.unit_in(name)
            self.units[name] = unit and unit.replace("\0", "")[:100]
            why = "identifiers" if flux and name == "table" else None
            why = why or why_not_readings(name, values, times.as_written, index < time_at)
            if why and not wanted:
                aside[name] = why, values
                continue
            markers.remove(name, values)
            self.readings[name] = values
            worded += [numbers] if numbers.texts else []
        if aside and not self.readings:
            # The only numbers of a file are its readings, whatever they look like.
            name, (_, self.readings[name]) = aside.popitem()
        for name, (why, _) in aside.items():
            self.skipped[why].append(name)
        if not self.readings:
            raise InvalidError(
                f"No column holds readings. The columns are {listed(self._table.names)}."
            )
        # Of a column that is both, only a name for a source makes its numbers labels.
        self.labels = [
            each
            for each in self.labels
            if each.name not in self.readings
            or (
                len(self.readings) > 1
                and headers.names_source(each.name)
                and len(each.texts) * 2 <= len(times.as_written) + 2
            )
        ]
        if worded:
            self._notes.append(
                f"{sum(each.texts for each in worded):,} cell(s) of text, such as "
                f"{quote(next(iter(worded[0].words)))}, were read as missing in "
                f"{listed([each.name for each in worded])}."
            )
        self._notes += markers.notes()
