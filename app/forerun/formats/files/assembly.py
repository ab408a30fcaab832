"""From a table of text to series."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from forerun.base.errors import InvalidError, TooLargeError, quote
from forerun.base.times import Floats, Ints
from forerun.formats.batch import Batch, last_of_each
from forerun.formats.files import headers
from forerun.formats.files.options import FileOptions
from forerun.formats.files.table import Table, listed
from forerun.formats.files.tabulate.layout import NO_READINGS
from forerun.formats.files.times.timeline import Timeline, Times
from forerun.formats.files.values import long_form
from forerun.formats.files.values.classification import Sorting
from forerun.formats.files.values.columns import Column, Labels
from forerun.formats.limits import MAX_FILE_CELLS, MAX_SERIES_AT_ONCE
from forerun.formats.names import tagged


@dataclass(frozen=True)
class FileSeries:
    """`times` are those of `batch`: sorted, with no repeats. `column` is its header, or in a long
    file what tells it from the others, as `pump1/flow`."""

    column: str
    times: Ints
    batch: Batch


def series_of(table: Table, options: FileOptions, notes: list[str]) -> list[FileSeries]:
    first = next(table.chunks, None)
    if first is None:
        raise InvalidError(NO_READINGS)
    timeline = Timeline(table, first, options, notes)
    none = [name.lower() for name in options.series_column] == ["none"]
    asked_keys = [
        table.index_of(name, "series_column") for name in options.series_column if not none
    ]
    wanted = [table.index_of(name, "column") for name in options.column]
    if {"_field", "_value"} <= {*table.names}:
        # In a result of InfluxDB's, a column of numbers beside `_value` is a tag.
        labelled = [index for index, name in enumerate(table.names) if name != "_value"]
    else:
        labelled = asked_keys
    timed = {*timeline.columns.roles.values(), *timeline.columns.others} - {*wanted, *asked_keys}
    columns = {
        index: Column(name, options.missing, index in labelled)
        for index, name in enumerate(table.names)
        if index not in timed
    }
    cells = 0
    for chunk in chain([first], table.chunks):
        if (cells := cells + len(chunk.lines) * len(table.names)) > MAX_FILE_CELLS:
            raise TooLargeError(f"The file has more than {MAX_FILE_CELLS:,} cells. Split it.")
        timeline.add(chunk)
        for index, column in columns.items():
            column.add(chunk.cells[index], chunk.lines)
    times = timeline.finish()
    sorting = Sorting(table, options, notes)
    sorting.skipped["other times"] = [table.names[i] for i in timeline.columns.others if i in timed]
    time_at = min(timeline.columns.roles.values(), default=0)
    sorting.sort(columns, wanted, labelled, times, time_at)
    del columns
    if asked_keys or none:
        keys = [
            each
            for index in asked_keys
            for each in sorting.labels
            if each.name == table.names[index]
        ]
        if len(keys) < len(asked_keys):
            raise InvalidError(
                f"Each `series_column` must have from 1 to {MAX_SERIES_AT_ONCE:,} different labels."
            )
    else:
        keys = long_form.find_keys(sorting.labels, sorting.readings, times.as_written, notes)
    return _series(sorting, keys, times, options.prefix, notes)


def _series(
    sorting: Sorting, keys: list[Labels], times: Times, prefix: str, notes: list[str]
) -> list[FileSeries]:
    key_names = [key.name for key in keys]
    readings = {name: v for name, v in sorting.readings.items() if name not in key_names}
    if not readings:
        raise InvalidError("No column is left for the readings. Set `series_column`.")
    units = next((each for each in sorting.labels if headers.names_unit(each.name)), None)
    varying = [key.name for key in keys if len(key.texts) > 2] or key_names
    found, repeats = list[FileSeries](), 0
    for group in long_form.groups(keys):
        own_times = times.of(group.rows)
        order = _order(own_times)
        ordered = own_times[order]
        repeats += len(own_times) - len(ordered)
        for header, all_values in readings.items():
            values = all_values[group.rows]
            if keys and len(readings) > 1 and np.isnan(values).all():
                continue
            values = (
                values[order]
                if len(ordered) == len(values)
                else _last_real(own_times, values, ordered)
            )
            unit = sorting.units[header]
            if units and not unit and len(readings) == 1:
                unit = units.texts[units.of_row[group.rows].max()].replace("\0", "")[:100]
            try:
                name, tags = long_form.series_name(header, group.tags, len(readings) == 1)
                name = tagged(prefix + name, {})
            except ValueError as error:
                raise InvalidError(f"The series of {quote(group.tags)}: {error}.") from error
            batch = Batch(name, ordered, values, times.clock, unit or None, times.zone_name, tags)
            found.append(
                FileSeries(_label(header, group.tags, varying, len(readings) == 1), ordered, batch)
            )
        if len(found) > MAX_SERIES_AT_ONCE:
            raise long_form.too_many_series(keys)
    _tell(sorting, key_names, units, repeats, notes)
    return found


def _tell(
    sorting: Sorting, keys: list[str], units: Labels | None, repeats: int, notes: list[str]
) -> None:
    if keys:
        notes.append(f"Rows were sorted into series by {listed(keys)}. See `series_column`.")
    for why, names in sorting.skipped.items():
        if names := [
            name for name in names if name not in keys and not (units and name == units.name)
        ]:
            keep = (
                ""
                if why in ("text", "empty", "other times")
                else " Name one in `column` to read it."
            )
            notes.append(f"Columns were skipped as {why}: {listed(names)}.{keep}")
    if repeats:
        notes.append(f"{repeats:,} row(s) repeat an earlier time. The last reading was kept.")


def _label(header: str, tags: dict[str, str], varying: list[str], alone: bool) -> str:
    names = sorted((name for name in tags if name in varying), key=headers.names_quantity)
    generic = alone and headers.names_value(header) and names
    return "/".join([tags[name] for name in names] + ([] if generic else [header]))


def _order(times: Ints) -> Ints | slice:
    if (times[1:] > times[:-1]).all():
        return slice(None)
    return slice(None, None, -1) if (times[1:] < times[:-1]).all() else last_of_each(times)


def _last_real(times: Ints, values: Floats, ordered: Ints) -> Floats:
    """Rows that share a time often fill different columns, so an empty cell replaces nothing."""
    real, kept = np.flatnonzero(~np.isnan(values)), np.full(len(ordered), np.nan)
    if len(real):
        last = real[last_of_each(times[real])]
        kept[ordered.searchsorted(times[last])] = values[last]
    return kept
