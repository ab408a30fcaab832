"""Finding the columns that hold one part of a time each, such as the month or the minute."""

import re

import numpy as np

from forerun.formats.files.time_formats import month_number
from forerun.formats.files.times.column_profiles import Profile, count_distinct_rows
from forerun.formats.files.times.numeric_times import unit_named
from forerun.formats.files.times.time_parts import Role, floats, without_zero_decimals

Roles = dict[Role, Profile]

_PART_NAMES: dict[Role, str] = {
    "year": "year yr yy yyyy jahr año ano année annee anno jaar decimalyear decyear",
    "month": "month mon mo mm mth monat mes mois mese maand",
    "day": "day dd dy da tag día dia jour giorno dag dayofmonth",
    "day_of_year": "doy dayofyear julianday jday jd yday",
    "hour": "hour hr hh h stunde hora heure hourending",
    "minute": "minute min mn mi mm minuto",
    "second": "second sec ss s sekunde",
    "millisecond": "millisecond milliseconds ms msec millitm millis",
}
# A part counts only after the coarser one. So `mm` is the month, and after the hour the minute.
_COMES_AFTER: dict[Role, Role] = {"minute": "hour", "second": "minute"}
# The parts that a file with no header may begin with, and their ranges. The years are a guess.
_UNNAMED_PARTS: dict[Role, tuple[int, int]] = {
    "year": (1700, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
}
# Names that can only mean a part of the time. `min`, `hr` or `ms` may as well be a reading.
_UNAMBIGUOUS_NAMES = re.compile(
    r"hour|hh|stunde|minute|mn|mi|mm|second|ss|milli\w+|hhmm(ss)?|time|uhrzeit"
)


def find_parts(searched: list[Profile], columns: list[Profile]) -> Roles:
    """The columns that may be parts of a time. `columns` is the whole table."""
    parts = _named_parts(searched)
    if not parts and not any(column.form for column in columns):
        parts = _unnamed_parts(columns)
    if "day" in parts and "month" not in parts and "day_of_year" not in parts:
        parts["day_of_year"] = parts.pop("day")
    return parts


def _named_parts(searched: list[Profile]) -> Roles:
    parts: Roles = {}
    for column in searched:
        name = "".join(word for word in column.words if word not in ("#", "utc", "local"))
        roles = [
            role
            for role, names in _PART_NAMES.items()
            if name in names.split()
            and role not in parts
            and (role not in _COMES_AFTER or _COMES_AFTER[role] in parts)
        ]
        # A name of one letter could mean anything, so it counts only beside another part.
        if roles and _begins_with_a_part(column) and (len(name) > 1 or follows(column, parts)):
            parts[roles[0]] = column
    return parts


def _begins_with_a_part(column: Profile) -> bool:
    cells = column.cells
    return bool(len(cells) and (np.isfinite(floats(cells.head(1))[0]) or month_number(cells[0])))


def _unnamed_parts(columns: list[Profile]) -> Roles:
    """With no header: a year, then finer parts for as long as rows still share a time.

    The last column is never a part, since the file must have readings.
    """
    parts: Roles = {}
    for column, (role, (least, most)) in zip(columns[:-1], _UNNAMED_PARTS.items(), strict=False):
        numbers = column.numbers
        in_range = len(numbers) and ((least <= numbers) & (numbers <= most)).all()
        if column.has_header or not in_range or (numbers % 1).any():
            break
        if parts and count_distinct_rows([*parts.values()]) == len(column.rows):
            break
        if not parts and not column.is_mostly_monotonic():
            break
        parts[role] = column
    return parts


def follows(column: Profile, roles: Roles) -> bool:
    """Whether the column to the left has a role."""
    return any(other.index == column.index - 1 for other in roles.values())


def fraction_of_second(time: Roles, searched: list[Profile], parts: Roles) -> Roles:
    """Some loggers write the fraction of a second in the column after the time."""
    index = max(column.index for column in time.values()) + 1
    column = next((each for each in searched if each.index == index), None)
    if column is None:
        return {}
    if parts.get("millisecond") is column and _refines(column, time, allow_decimals=False):
        return {"millisecond": column}
    is_named = re.search(r"frac|sec", column.name.lower())
    is_fraction = is_named and (abs(column.numbers - 0.5) <= 0.5).all()
    return {"second": column} if is_fraction and _refines(column, time, allow_decimals=True) else {}


def numeric_time_of_day(date: Roles, searched: list[Profile], parts: Roles) -> Roles:
    """The columns of numbers that give a date its time of day: its parts, or one for all of it."""
    if "hour" in parts and (parts["hour"].numbers <= 24).all():
        return _hour_and_finer(date, parts, trusted=any(each.is_chosen for each in searched))
    for column in searched:
        if (
            column not in date.values()
            and _may_be_time_of_day(column, date, parts)
            and _refines(column, date, allow_decimals=True)
            and (column.numbers >= 0).all()
        ):
            return {_time_of_day_role(column): column}
    return {}


def _hour_and_finer(date: Roles, parts: Roles, trusted: bool) -> Roles:
    """`trusted` takes every part. With no header, to choose one part is to choose them all."""
    found: Roles = {}
    order: tuple[Role, ...] = ("hour", "minute", "second", "millisecond")
    for role in order:
        allow_decimals = role in ("hour", "second")
        if role not in parts or not (
            trusted or _refines(parts[role], date | found, allow_decimals)
        ):
            break
        found[role] = parts[role]
    return found


def _may_be_time_of_day(column: Profile, date: Roles, parts: Roles) -> bool:
    if column.is_chosen or column.names_time or column is parts.get("hour"):
        return True
    if column.has_header:
        return "".join(column.words) in ("hhmm", "hhmmss", "hrmn")
    return follows(column, date) and column.all_match("^[0-2][0-9][0-5][0-9]$")


def _time_of_day_role(column: Profile) -> Role:
    """What one column of numbers counts. Leading zeros, as in 0005, mean hours and minutes."""
    unit, numbers = unit_named(column.name, column.unit), column.numbers
    if unit in ("s", "min") and not column.cells.str.starts_with("00").any():
        return "second" if unit == "s" else "minute"
    if column.all_match(r"^[0-2]?\d\.[0-5]\d$") and numbers.max() >= 1:
        return "time_of_day"
    if numbers.max() < 1 and numbers.any():
        return "day_share"
    if numbers.max() <= 24 and not column.cells.str.contains(r"^0\d\d").any():
        return "hour"
    return "hhmmss"


def _refines(column: Profile, time: Roles, allow_decimals: bool) -> bool:
    """Whether a column of numbers makes `time` finer, and is not a reading named like a part."""
    has_clear_name = _UNAMBIGUOUS_NAMES.fullmatch(column.name.lower())
    if column.is_chosen or (has_clear_name and column.cells.n_unique() == 1):
        return True
    is_whole = without_zero_decimals(column.cells).str.contains("^[0-9]+$").all()
    if is_whole and (has_clear_name or not column.numbers.any()):
        return True
    coarse = list(time.values())
    splits_rows = count_distinct_rows([*coarse, column]) > count_distinct_rows(coarse)
    belongs = follows(column, time) or column.names_time
    return splits_rows and belongs and (is_whole or allow_decimals)
