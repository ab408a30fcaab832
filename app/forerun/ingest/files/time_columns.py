"""Which columns hold the time, and how to join them."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import polars as pl

from forerun.base.errors import InvalidError
from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints
from forerun.ingest.files import headers
from forerun.ingest.files.spellings import month_number, spelling
from forerun.ingest.files.table import Chunk, Table, cell_fault, listed
from forerun.ingest.files.ticks import EXCEL_1970, EXCEL_DAYS, unit_named
from forerun.ingest.files.zones import UNCLEAR, parse_zone, zone_in

_PART_NAMES = {
    "year": "year yr yy yyyy jahr año ano année annee anno jaar decimalyear decyear",
    "month": "month mon mo mm mth monat mes mois mese maand",
    "day": "day dd dy da tag día dia jour giorno dag dayofmonth",
    "day_of_year": "doy dayofyear julianday jday jd yday",
    "hour": "hour hr hh h stunde hora heure hourending",
    "minute": "minute min mn mi mm minuto",
    "second": "second sec ss s sekunde",
    "millisecond": "millisecond milliseconds ms msec millitm millis",
}
# The nanoseconds in one, the least and the most.
_ADDED = {
    "day_of_year": (DAY, 1, 367),
    "hour": (HOUR, 0, 24),
    "minute": (MINUTE, 0, 60),
    "second": (SECOND, 0, 86_400),
    "millisecond": (10**6, 0, 1_000),
    "day_share": (DAY, 0, 1),
}
_COMPACT = (
    r"^(1[89]|20)([0-9]{2})(0[1-9]|1[0-2])"
    r"(?:(0[1-9]|[12][0-9]|3[01])(?:([01][0-9]|2[0-4])(?::?([0-5][0-9])([0-5][0-9])?)?)?)?$"
)
_PROBES = 200


@dataclass
class TimeColumns:
    """The column that plays each role. `others` also hold times, and are not readings."""

    roles: dict[str, int] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)
    clock_digits: int = 4

    def stamps(self, chunk: Chunk) -> pl.Series:
        """Each row's time as one text."""
        cell = {role: chunk.cells[index] for role, index in self.roles.items()}
        if "compact" in cell:
            text = cell["compact"].str.replace(r"^([0-9]{6})$", "${1}01").str.replace(":", "")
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
            year = _whole(cell["year"]).str.replace("^(69|[7-9][0-9])$", "19$1")
            year = year.str.replace("^([0-9])$", "0$1").str.replace("^([0-9]{2})$", "20$1")
            text = year + "-" + (_whole(cell["month"]) if "month" in cell else "1")
            text = text + "-" + (_whole(cell["day"]) if "day" in cell else "1")
        else:
            text = next(cell[role] for role in ("stamp", "date", "clock") if role in cell)
        clock = cell.get("clock") if text is not cell.get("clock") else None
        if "digits" in cell:
            clock = _whole(cell["digits"]).str.zfill(self.clock_digits)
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
                numbers = _floats(text)
                if not (real := (least <= numbers) & (numbers <= most)).all():
                    row, what = int(real.argmin()), role.replace("_", " ")
                    problem = f"is not a {what} from {least} to {most}. See `time_column`."
                    raise cell_fault(
                        chunk.lines[row], names[self.roles[role]], text[row] or "", problem
                    )
                grain = 10**6 if size > SECOND else 1
                total = total + np.rint((numbers - least) * (size / grain)).astype(np.int64) * grain
        return total


def _whole(text: pl.Series) -> pl.Series:
    return text.str.replace(r"[.,]0*$", "")


def _floats(text: pl.Series) -> Floats:
    return text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(np.nan).to_numpy()


def find_time_columns(
    table: Table, first: Chunk, asked: list[str], unit: str | None
) -> TimeColumns:
    if [name.lower() for name in asked] == ["none"] and "none" not in table.names:
        return TimeColumns()
    if len(asked) == 1 and asked[0] not in table.names:
        asked = re.split("[,+]", asked[0]) if re.search("[,+]", asked[0]) else asked
    chosen = [table.index_of(name, "time_column") for name in asked]
    return _Finder(table, first, chosen, unit).find()


class _Finder:
    def __init__(self, table: Table, first: Chunk, chosen: list[int], unit: str | None) -> None:
        self._names, self._units, self._chosen, self._unit = table.names, table.units, chosen, unit
        self._cells = [column.drop_nulls() for column in first.cells]
        self._rows = len(first.lines)
        self._forms = [self._form(index) for index in range(len(table.names))]
        self._open = chosen or [i for i, cells in enumerate(self._cells) if len(cells)]
        self._found = TimeColumns()

    def _form(self, index: int) -> str | None:
        """`stamp`, `date` or `clock` for spelt times, and `compact` or `unix` for digits."""
        cells, name = self._cells[index], self._names[index]
        probes = cells.gather_every(len(cells) // _PROBES + 1).to_list()
        spelt = [how for cell in probes if (how := spelling(cell))]
        if len(spelt) * 2 >= len(probes) > 0:
            dates, clocks = (
                any(getattr(s, has) for s in spelt) for has in ("has_date", "has_clock")
            )
            return "stamp" if dates and clocks else "date" if dates else "clock"
        timed = index in self._chosen or headers.mentions_time(name)
        if not probes or self._unit or not (timed or (index == 0 and len(self._names) > 1)):
            return None
        if cells.str.contains(_COMPACT).all() and (timed or self._runs_on(index)):
            named = {"date", "datum", "month", "yyyymm"} & {*headers.words(name)}
            return "compact" if len(probes[0]) > 6 or named else None
        size = np.nan_to_num(_floats(cells.head(_PROBES)))
        unix = any(
            ((size >= 10**9 * unit) & (size < 3 * 10**9 * unit)).all()
            for unit in (1, 1e3, 1e6, 1e9)
        )
        return "unix" if unix and (timed or self._runs_on(index)) else None

    def _runs_on(self, index: int, strictly: bool = False) -> bool:
        numbers = _floats(self._cells[index])
        if not np.isfinite(numbers).all():
            return False
        up, down = numbers[1:] > numbers[:-1], numbers[1:] < numbers[:-1]
        return bool(up.all()) if strictly else min(up.sum(), down.sum()) <= len(up) / 10

    def _with(self, *forms: str) -> list[int]:
        return [index for index in self._open if self._forms[index] in forms]

    def _free(self) -> list[int]:
        return [index for index in self._open if index not in self._found.roles.values()]

    def find(self) -> TimeColumns:
        roles, parts = self._found.roles, self._parts()
        stamps, dates = self._with("stamp"), self._with("date", "compact")
        clocks = self._with("clock") + [
            i for i in stamps if self._cells[i].str.contains("^(1899-12-3|1900-01-01)").all()
        ]
        stamps = [index for index in stamps if index not in clocks]
        if not clocks and len(dates) > 1:
            clocks = [
                i for i in dates[1:] if self._cells[i].str.contains(r"^\d\d?\.\d\d\.\d\d$").all()
            ]
            dates = [index for index in dates if index not in clocks]
        if clocks:
            midnight = [
                i for i in stamps if self._cells[i].str.contains(r"[ T]0?0:00(:00(\.0+)?)?$").all()
            ]
            stamps, dates = [i for i in stamps if i not in midnight], dates + midnight
        # A column that never changes is a start or an export date, if another one does.
        moving = [index for index in stamps if self._cells[index].n_unique() > 1]
        serials = [i for i in self._open if self._is_serial(i)] if clocks and not dates else []
        if moving or (
            stamps and not (self._with("unix") or (dates and clocks)) and not self._elapsed()
        ):
            roles["stamp"] = self._one(moving or stamps)
            self._take(parts, "millisecond")
        elif self._with("unix") and not (dates and clocks):
            roles["ticks"] = self._one(self._with("unix"))
        elif dates or serials or ("year" in parts and parts.keys() & {"month", "day_of_year"}):
            self._date_and_clock(dates, serials, clocks, parts)
        elif clocks:
            roles["clock"] = self._one(clocks)
        elif (ticks := self._ticks(parts)) is not None:
            roles["ticks"] = ticks
        self._zone_and_half()
        spare = self._free() if self._chosen else []
        if spare:
            names = [self._names[index] for index in self._chosen]
            raise InvalidError(
                f"The columns {listed(names)} of `time_column` do not join into a time."
            )
        if roles:
            self._open = list(range(len(self._names)))
            calendar = {"year", "month", "day", "day_of_year", "hour"}
            loose = [
                i
                for role, i in self._parts().items()
                if role in calendar and len(self._names[i]) > 2
            ]
            self._found.others = [i for i in self._free() if self._forms[i] or i in loose]
        return self._found

    def _date_and_clock(
        self, dates: list[int], serials: list[int], clocks: list[int], parts: dict[str, int]
    ) -> None:
        roles = self._found.roles
        if dates:
            index = self._one(dates)
            roles["compact" if self._forms[index] == "compact" else "date"] = index
            if self._forms[index] == "compact" and len(self._cells[index][0]) > 8:
                return
        elif serials:
            roles["serial"] = serials[0]
        else:
            self._take(parts, "year", *(("month", "day") if "month" in parts else ("day_of_year",)))
        if clocks:
            after = [index for index in clocks if index > min(roles.values())]
            roles["clock"] = (after or clocks)[0]
            self._take(parts, "millisecond")
        elif "hour" in parts and np.nanmax(_floats(self._cells[parts["hour"]])) <= 24:
            self._take(parts, "hour", "minute", "second", "millisecond")
        else:
            for index in self._free():
                said = "".join(headers.words(self._names[index]))
                timed = headers.names_time(self._names[index]) or said in ("hhmm", "hhmmss", "hrmn")
                if (timed or index == parts.get("hour") or self._chosen) and self._number_as_clock(
                    index
                ):
                    break

    def _number_as_clock(self, index: int) -> bool:
        cells, numbers, roles = self._cells[index], _floats(self._cells[index]), self._found.roles
        if not (numbers >= 0).all():
            return False
        stated = unit_named(self._names[index], self._units[index])
        if stated in ("s", "min") and not cells.str.starts_with("00").any():
            roles["second" if stated == "s" else "minute"] = index
        elif cells.str.contains(r"^[0-2]?\d\.[0-5]\d$").all() and numbers.max() >= 1:
            roles["clock"] = index
        elif numbers.max() < 1 and numbers.any():
            roles["day_share"] = index
        elif numbers.max() <= 24 and not cells.str.contains(r"^0\d\d").any():
            roles["hour"] = index
        else:
            roles["digits"] = index
            longest = int(_whole(cells).str.len_bytes().to_numpy().max())
            self._found.clock_digits = 4 if longest <= 4 else 6
        return True

    def _parts(self) -> dict[str, int]:
        """Columns named for a part of a time. `mm` is the month, and after the hour the minute."""
        parts: dict[str, int] = {}
        for index in self._open:
            said = "".join(
                w for w in headers.words(self._names[index]) if w not in ("#", "utc", "local")
            )
            cells = self._cells[index]
            for role, names in _PART_NAMES.items():
                after = {"minute": "hour", "second": "minute"}.get(role)
                if role in parts or said not in names.split() or (after and after not in parts):
                    continue
                if len(cells) and (
                    np.isfinite(_floats(cells.head(1))[0]) or month_number(cells[0])
                ):
                    # One letter is a part only beside another.
                    if len(said) > 1 or index - 1 in parts.values():
                        parts[role] = index
                    break
        if "day" in parts and "month" not in parts and "day_of_year" not in parts:
            parts["day_of_year"] = parts.pop("day")
        return parts

    def _take(self, parts: dict[str, int], *roles: str) -> None:
        for role in roles:
            if role in parts:
                taken = self._found.roles.values()
                if role != "millisecond" or parts[role] - 1 in taken:
                    self._found.roles[role] = parts[role]

    def _is_serial(self, index: int) -> bool:
        numbers = _floats(self._cells[index])
        in_range = ((numbers >= EXCEL_DAYS[0]) & (numbers < EXCEL_DAYS[1])).all()
        return bool(in_range) and headers.names_time(self._names[index])

    def _elapsed(self) -> list[int]:
        named = (i for i in self._open if headers.names_time(self._names[i]) and not self._forms[i])
        return [i for i in named if self._rows > 1 and self._runs_on(i, strictly=True)]

    def _ticks(self, parts: dict[str, int]) -> int | None:
        named = [index for index in self._open if headers.names_time(self._names[index])]
        if self._chosen or named:
            return (self._chosen or named)[0] if len(self._names) > 1 else None
        if "year" in parts:
            return parts["year"]
        said = " ".join(headers.words(self._names[0]))
        counts = said in ("t", "x", "n", "sample", "index", "step") or unit_named(said) is not None
        first = len(self._names) > 1 and 0 in self._open
        return 0 if first and counts and self._runs_on(0, strictly=said != "sample") else None

    def _one(self, found: list[int]) -> int:
        """The column to take, of several that each hold a whole time."""
        names = [self._names[index] for index in found]
        if all(self._cells[index].equals(self._cells[found[0]]) for index in found[1:]):
            return found[0]
        full = [index for index in found if len(self._cells[index]) == self._rows]
        named = [
            index for index in full if headers.names_time(self._names[index].partition(" #")[0])
        ]
        alike = Counter(tuple(headers.words(name)[:1]) for name in names).most_common(1)[0][1] > 1
        apart = any(right - left > 1 for left, right in pairwise(found))
        if not (alike and apart):
            in_utc = [
                index for index in named if parse_zone(zone_in(self._names[index]) or "") == 0
            ]
            for narrowed in (full, named, in_utc):
                if len(narrowed) == 1:
                    return narrowed[0]
        raise InvalidError(
            f"The columns {listed(names)} each hold times. Choose one with `time_column`, and the "
            "readings that belong to it with `column`."
        )

    def _zone_and_half(self) -> None:
        roles = self._found.roles
        if not roles or "ticks" in roles:
            return
        for index in range(len(self._names)):
            cells = self._cells[index].head(_PROBES).unique().to_list()
            said = {*headers.words(self._names[index])}
            if not cells or index in roles.values():
                continue
            named = (
                bool(said & {"tz", "timezone", "zeitzone"})
                or {"time", "zone"} <= said
                or {"utc", "offset"} <= said
            )
            beside = index - 1 in roles.values() and not any(
                map(re.compile(r"[-+]?\d+|.").fullmatch, cells)
            )
            if {cell.upper() for cell in cells} <= {"AM", "PM"}:
                roles["half"] = index
            elif named or (
                beside and all(c in UNCLEAR or parse_zone(c) is not None for c in cells)
            ):
                roles.setdefault("zone", index)
