"""A CSV file as points: one series for each column of numbers."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field

from forerun.base.errors import InvalidError, quote
from forerun.base.fields import MAX_NAME_LENGTH, Strict, Text, ZoneName
from forerun.base.times import Floats, Ints
from forerun.ingest.batch import Batch, in_time_order
from forerun.ingest.csv_table import Table, read_table
from forerun.ingest.csv_times import read_times

_MARKERS = (-999.0, -9999.0, 9.9e37, -9.9e37)
_HAS_NUMBER = r"^[-+\u2212(<>'$€£]*\s*[.,]?\d"
_UNIT = re.compile(r".*\S\s*[(\[]([^()\[\]]+)[)\]]")


class FileOptions(Strict):
    prefix: Text = Field("", description="Put before each column's name, as in `pump1.`.")
    timezone: ZoneName | None = Field(None, description="Of times that give no zone.")
    day_first: bool | None = Field(None, description="Whether 01/02/2026 is the first of February.")
    time_column: Text | None = Field(None, description="Its header. Empty: found in the file.")
    missing: list[Text] = Field([], description="A value that marks a missing reading. Repeatable.")


@dataclass(frozen=True)
class Column:
    """`times` are those of `batch`: sorted, with no repeats."""

    header: str
    times: Ints
    batch: Batch


def read_csv(data: bytes, options: FileOptions) -> tuple[list[Column], list[str]]:
    """The file's series and what the user should know of the reading. Refuses what is unclear."""
    table = read_table(data)
    when = read_times(table, options.time_column, options.timezone, options.day_first)
    columns, skipped, warnings = [], [], list(when.warnings)
    for header in table.cells:
        unused = re.fullmatch(r"column \d+", header) and table.cells[header].is_null().all()
        if header == when.name or unused:
            continue
        values = _numbers(table, header, options.missing, warnings)
        if values is None:
            skipped.append(header)
            continue
        name = options.prefix + header
        if len(name) > MAX_NAME_LENGTH:
            raise InvalidError(f"The name {quote(name)} is over {MAX_NAME_LENGTH} characters.")
        times, values = in_time_order(when.times, values)
        unit = match[1].strip() if (match := _UNIT.fullmatch(header)) else None
        batch = Batch(name, times, values, when.clock, unit, when.timezone)
        columns.append(Column(header, times, batch))
    if not columns:
        raise InvalidError(
            f"No column holds numbers; the header is {quote(list(table.cells))}. The file must "
            "be CSV with its header on the first row."
        )
    _refuse_long_form(table, when.times, skipped)
    if skipped:
        warnings.append(f"Columns without numbers were skipped: {', '.join(map(quote, skipped))}.")
    if repeats := len(when.times) - len(columns[0].times):
        warnings.append(f"{repeats} row(s) repeat an earlier time. The last one was kept.")
    return columns, warnings


def _numbers(table: Table, header: str, missing: list[str], warnings: list[str]) -> Floats | None:
    """The column with NaN for each missing reading, or None if it is text."""
    text = table.cells[header]
    numbers = text.cast(pl.Float64, strict=False)
    words = text.is_not_null() & numbers.is_null() & ~text.is_in(missing).fill_null(False)
    near = words & text.str.contains(_HAS_NUMBER).fill_null(False)
    with_comma = near & text.str.contains(r"^[-+]?[\d.,' ]+([eE][-+]?\d+)?$").fill_null(False)
    if with_comma.any() or (near.any() and numbers.is_finite().any()):
        raise table.fault(
            header,
            near,
            "is not a plain number. Use a decimal point with no unit or thousands separator, or "
            "name the value in `missing`.",
        )
    if not numbers.is_finite().any():
        return None
    if words.any():
        example = quote(text.filter(words)[0])
        warnings.append(
            f"{words.sum()} cell(s) of text in {quote(header)}, such as {example}, were read as "
            "missing."
        )
    values = numbers.to_numpy()
    markers = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    return np.where(np.isin(values, [*_MARKERS, *markers]) | np.isinf(values), np.nan, values)


def _refuse_long_form(table: Table, times: Ints, text_columns: list[str]) -> None:
    """Rows of several sensors that share their times would overwrite each other."""
    for header in text_columns:
        rows = pl.DataFrame({"time": times, "label": table.cells[header]}).drop_nulls()
        shared = rows.n_unique() - rows["time"].n_unique()
        if shared > len(times) / 10:
            raise InvalidError(
                f"Rows share their times and differ in column {quote(header)}, so the file holds "
                "several series in long form. Give each series a column of its own."
            )
