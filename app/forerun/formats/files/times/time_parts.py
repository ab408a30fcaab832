"""Joining the columns that hold a time between them."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints
from forerun.formats.files.table import Chunk, cell_error
from forerun.formats.files.times.numeric_times import EXCEL_1970

# The nanoseconds in one, the least and the most.
_ADDED = {
    "day_of_year": (DAY, 1, 367),
    "hour": (HOUR, 0, 24),
    "minute": (MINUTE, 0, 60),
    "second": (SECOND, 0, 86_400),
    "millisecond": (10**6, 0, 1_000),
    "day_share": (DAY, 0, 1),
}


@dataclass
class TimeColumns:
    """The column that plays each role. `others` also hold times, and are not readings."""

    roles: dict[str, int] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)
    clock_digits: int = 4

    def joins_numbers(self) -> bool:
        return bool(self.roles.keys() & {*_ADDED, "digits"})

    def stamps(self, chunk: Chunk) -> pl.Series:
        """Each row's time as one text."""
        cell = {role: chunk.cells[index] for role, index in self.roles.items()}
        if "compact" in cell:
            text = cell["compact"].str.replace(r"^([0-9]{6})$", "${1}01").str.replace_all(":", "")
            text = text.str.replace(
                r"^([0-9]{4})([0-9]{2})([0-9]{2})", "$1-$2-$3 "
            ).str.strip_chars()
        elif "serial" in cell:
            days = cell["serial"].cast(pl.Float64, strict=False).clip(0, 10**6) - EXCEL_1970
            text = (
                days.cast(pl.Int32, strict=False)
                .cast(pl.Date)
                .cast(pl.String)
                .fill_null(cell["serial"])
            )
        elif "year" in cell:
            year = without_zero_decimals(cell["year"]).str.replace("^(69|[7-9][0-9])$", "19$1")
            year = year.str.replace("^([0-9])$", "0$1").str.replace("^([0-9]{2})$", "20$1")
            text = year + "-" + (without_zero_decimals(cell["month"]) if "month" in cell else "1")
            text = text + "-" + (without_zero_decimals(cell["day"]) if "day" in cell else "1")
        else:
            text = next(cell[role] for role in ("stamp", "date", "clock") if role in cell)
        clock = cell.get("clock") if text is not cell.get("clock") else None
        if "digits" in cell:
            clock = without_zero_decimals(cell["digits"]).str.zfill(self.clock_digits)
        if clock is not None:
            # Spreadsheets give a date a time of midnight, and a time of day the date of day zero.
            clock = clock.str.replace(r"^(1899-12-3[01]|1900-01-01)[ T]", "")
            text = text.str.replace(r"[ T]0?0:00(:00(\.0+)?)?$", "") + " " + clock
        return text + " " + cell["half"] if "half" in cell else text

    def added(self, chunk: Chunk, names: list[str]) -> Ints | int:
        """The nanoseconds that columns of hours, minutes and the like add."""
        total: Ints | int = 0
        for role, (size, least, most) in _ADDED.items():
            if role in self.roles:
                text = chunk.cells[self.roles[role]]
                numbers = floats(text)
                if not (real := (least <= numbers) & (numbers <= most)).all():
                    row, what = int(real.argmin()), role.replace("_", " ")
                    problem = f"is not a {what} from {least} to {most}. See `time_column`."
                    raise cell_error(
                        chunk.lines[row], names[self.roles[role]], text[row] or "", problem
                    )
                grain = 10**6 if size > SECOND else 1
                total = total + np.rint((numbers - least) * (size / grain)).astype(np.int64) * grain
        return total


def without_zero_decimals(text: pl.Series) -> pl.Series:
    return text.str.replace(r"[.,]0*$", "")


def floats(text: pl.Series) -> Floats:
    return text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()
