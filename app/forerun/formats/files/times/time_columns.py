"""Finding the columns that hold the time, by their names and by what they hold."""

import re
from itertools import pairwise

import numpy as np
import polars as pl

from forerun.base.errors import InvalidError
from forerun.formats.files import headers
from forerun.formats.files.table import Chunk, Table, listed
from forerun.formats.files.time_formats import format_of, month_number
from forerun.formats.files.times.numeric_times import EXCEL_DAYS, unit_named
from forerun.formats.files.times.time_parts import TimeColumns, floats, without_zero_decimals
from forerun.formats.files.zones import AMBIGUOUS_ZONES, parse_zone, zone_in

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
_COMPACT = (
    r"^(1[89]|20)([0-9]{2})(0[1-9]|1[0-2])"
    r"(?:(0[1-9]|[12][0-9]|3[01])(?::?([01][0-9]|2[0-4])(?::?([0-5][0-9])([0-5][0-9])?)?)?)?$"
)
# Names that can only mean a part of the time. `min`, `hr` or `ms` may as well be a reading.
_SURE_NAMES = re.compile(
    r"hour|hh|stunde|minute|mn|mi|mm|second|ss|milli\w+|hhmm(ss)?|time|uhrzeit"
)
_STARTS = {"start", "begin", "from", "von", "beginn", "début", "inicio"}
_PROBES = 200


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
        self._first, self._rows = first, len(first.lines)
        self._forms = [self._form(index) for index in range(len(table.names))]
        self._open = chosen or [i for i, cells in enumerate(self._cells) if len(cells)]
        self._found = TimeColumns()

    def _form(self, index: int) -> str | None:
        """`stamp`, `date` or `clock` for spelt times, and `compact` or `unix` for digits."""
        cells, name = self._cells[index], self._names[index]
        probes = cells.gather_every(len(cells) // _PROBES + 1).to_list()
        spelt = [
            time_format
            for cell in probes
            if (time_format := format_of(cell)) and time_format.has_plausible_year(cell)
        ]
        if len(spelt) * 2 >= len(probes) > 0:
            dates, clocks = (
                any(getattr(s, has) for s in spelt) for has in ("has_date", "has_clock")
            )
            return "stamp" if dates and clocks else "date" if dates else "clock"
        timed = index in self._chosen or headers.mentions_time(name) or "yyyymm" in name.lower()
        if not probes or self._unit or not (timed or len(self._names) > 1):
            return None
        if cells.str.contains(_COMPACT).all() and (timed or self._runs_on(index)):
            named = {"date", "datum", "month", "yyyymm"} & {*headers.words(name)}
            return "compact" if len(probes[0]) > 6 or named else None
        size = np.nan_to_num(floats(cells.head(_PROBES)))
        unix = any(
            ((size >= 10**9 * unit) & (size < 3 * 10**9 * unit)).all()
            for unit in (1, 1e3, 1e6, 1e9)
        )
        return "unix" if unix and (timed or (index == 0 and self._runs_on(index))) else None

    def _runs_on(self, index: int, strictly: bool = False) -> bool:
        numbers = floats(self._cells[index])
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
            self._take_fraction(parts)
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
                if role in calendar and len(self._names[i]) > 2 and self._is_named(i)
            ]
            own = [self._cells[roles["ticks"]]] if "ticks" in roles else []
            loose += [
                i
                for i in self._free()
                if headers.names_time(self._names[i].partition(" #")[0])
                and any(map(self._cells[i].equals, own))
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
            wanted = ("year", "month", "day") if "month" in parts else ("year", "day_of_year")
            roles |= {role: parts[role] for role in wanted if role in parts}
        if clocks:
            after = [index for index in clocks if index > min(roles.values())]
            roles["clock"] = (after or clocks)[0]
            self._take_fraction(parts)
        elif "hour" in parts and (floats(self._cells[parts["hour"]]) <= 24).all():
            for role in ("hour", "minute", "second", "millisecond"):
                if role not in parts or not self._refines(parts[role], role in ("hour", "second")):
                    break
                roles[role] = parts[role]
        else:
            for index in self._free():
                said = "".join(headers.words(self._names[index]))
                timed = headers.names_time(self._names[index]) or said in ("hhmm", "hhmmss", "hrmn")
                beside = index - 1 in roles.values() and not self._is_named(index)
                timed |= beside and self._cells[index].str.contains("^[0-2][0-9][0-5][0-9]$").all()
                timed |= index == parts.get("hour") or bool(self._chosen)
                if timed and self._refines(index, True) and self._number_as_clock(index):
                    break

    def _is_named(self, index: int) -> bool:
        return self._names[index] != f"column {index + 1}"

    def _refines(self, index: int, may_have_decimals: bool) -> bool:
        """Whether a column of numbers makes the time finer, and is not a reading named like one."""
        cells, name = self._cells[index], self._names[index]
        if self._chosen or (_SURE_NAMES.fullmatch(name.lower()) and cells.n_unique() == 1):
            return True
        is_whole = without_zero_decimals(cells).str.contains("^[0-9]+$").all()
        if is_whole and (_SURE_NAMES.fullmatch(name.lower()) or not floats(cells).any()):
            return True
        taken = self._found.roles.values()
        coarse = pl.DataFrame({str(at): self._first.cells[at] for at in taken})
        finer = coarse.with_columns(finer=self._first.cells[index]).n_unique() > coarse.n_unique()
        beside = index - 1 in taken or headers.names_time(name)
        return finer and beside and (is_whole or may_have_decimals)

    def _take_fraction(self, parts: dict[str, int]) -> None:
        """Some loggers give the fraction of a second the next column."""
        roles = self._found.roles
        index = max(roles.values()) + 1
        if index not in self._open:
            return
        named = re.search(r"frac|sec", self._names[index].lower())
        if parts.get("millisecond") == index and self._refines(index, False):
            roles["millisecond"] = index
        elif (
            named
            and (abs(floats(self._cells[index]) - 0.5) <= 0.5).all()
            and self._refines(index, True)
        ):
            roles["second"] = index

    def _unnamed_parts(self) -> dict[str, int]:
        """With no header: a year that runs on, then a month, then whatever makes them finer."""
        parts = {}
        limits = {
            "year": (1700, 2100),
            "month": (1, 12),
            "day": (1, 31),
            "hour": (0, 24),
            "minute": (0, 59),
        }
        for index, (role, (least, most)) in zip(
            range(len(self._names) - 1), limits.items(), strict=False
        ):
            numbers = floats(self._cells[index])
            inside = len(numbers) and ((least <= numbers) & (numbers <= most)).all()
            coarse = pl.DataFrame({str(at): self._first.cells[at] for at in range(max(index, 1))})
            needed = coarse.n_unique() < self._rows if index else self._runs_on(0)
            if self._is_named(index) or not inside or (numbers % 1).any() or not needed:
                break
            parts[role] = index
        return parts

    def _number_as_clock(self, index: int) -> bool:
        cells, numbers, roles = self._cells[index], floats(self._cells[index]), self._found.roles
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
            longest = int(without_zero_decimals(cells).str.len_bytes().to_numpy().max())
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
                if len(cells) and (np.isfinite(floats(cells.head(1))[0]) or month_number(cells[0])):
                    # One letter is a part only beside another.
                    if len(said) > 1 or index - 1 in parts.values():
                        parts[role] = index
                    break
        if not parts and not any(self._forms):
            parts = self._unnamed_parts()
        if "day" in parts and "month" not in parts and "day_of_year" not in parts:
            parts["day_of_year"] = parts.pop("day")
        return parts

    def _is_serial(self, index: int) -> bool:
        numbers = floats(self._cells[index])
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
        counts |= unit_named(self._units[0]) in ("s", "ms", "us", "ns")
        full = [index for index in self._open if len(self._cells[index]) == self._rows]
        if (
            len(full) > 1
            and self._rows > 5
            and not self._is_named(full[0])
            and not self._is_named(full[1])
        ):
            steps = np.diff(floats(self._cells[full[0]]).clip(-1e300, 1e300))
            return full[0] if steps[0] > 0 and np.allclose(steps, steps[0], 0.01, 0) else None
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
        alike = len({re.sub(r"[\d#. ]", "", name) for name in names}) < len(names)
        apart = any(right - left > 1 for left, right in pairwise(found))
        if not (alike and apart):
            in_utc = [
                index for index in named if parse_zone(zone_in(self._names[index]) or "") == 0
            ]
            starts = [index for index in full if _STARTS & {*headers.words(self._names[index])}]
            for narrowed in (full, in_utc, starts, named):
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
                beside and all(c in AMBIGUOUS_ZONES or parse_zone(c) is not None for c in cells)
            ):
                roles.setdefault("zone", index)
