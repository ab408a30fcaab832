"""Times: int64 nanoseconds in UTC inside, RFC 3339 and ISO 8601 outside.

A series without a clock has sample numbers as its times.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache, lru_cache
from zoneinfo import available_timezones

import numpy as np
from numpy.typing import NDArray

from forerun.base.errors import InvalidError, quote

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Time = str | int

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The whole years that int64 nanoseconds can hold.
FIRST_YEAR, LAST_YEAR = 1678, 2261
EARLIEST = int(np.datetime64(f"{FIRST_YEAR}", "ns").astype(np.int64))
LATEST = int(np.datetime64(f"{LAST_YEAR + 1}", "ns").astype(np.int64)) - 1
# Half of int64's range, which leaves room to append samples and to forecast.
MAX_SAMPLE = 2**62

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# A space may stand for the + of an offset: that is what an unescaped + in a query becomes.
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)\.(\d+))?"
    r"(?:([Zz])|([-+ ])(\d\d(?::?[0-5]\d)?))?)?",
    re.ASCII,
)


@dataclass(frozen=True)
class ParsedTimes:
    times: Ints
    clock: bool
    lacked_zone: bool


def to_nanoseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND * 1_000


def to_datetime(time: int) -> datetime:
    """In UTC, cut to the microsecond."""
    return _EPOCH + time // 1_000 * _MICROSECOND


def epoch_unit(ticks: int) -> int:
    """The nanoseconds in one tick of a Unix time, told by its size. Right from 1970-03 to 2128."""
    return next((unit for unit in (SECOND, 10**6, 10**3) if abs(ticks) * unit < 5 * 10**18), 1)


def _parse_stamp(text: object) -> tuple[int, bool]:
    """Nanoseconds, and whether the text had a zone."""
    match = _RFC_3339.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ValueError("is not an RFC 3339 time such as 2026-03-01T12:00:00Z")
    day, clock, fraction, utc, sign, offset = match.groups()
    zone = f"{'-' if sign == '-' else '+'}{offset}" if offset else "Z"
    try:
        moment = datetime.fromisoformat(f"{day}T{clock or '00:00'}{zone}")
    except ValueError as error:
        raise ValueError(f"is not a real time: {error}") from error
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    nanoseconds = int(fraction[:9].ljust(9, "0")) if fraction else 0
    return to_nanoseconds(moment) + nanoseconds, bool(utc or offset)


def _parse_sample(number: object) -> tuple[int, bool]:
    if type(number) is not int or abs(number) > MAX_SAMPLE:
        raise ValueError("is not a sample number; a series without a clock has whole numbers")
    return number, True


def parse_times(items: Sequence[object], place: str) -> ParsedTimes:
    """Parse RFC 3339 texts or sample numbers, whichever comes first. No zone means UTC."""
    clock = not items or type(items[0]) is not int
    parse = _parse_stamp if clock else _parse_sample
    times, zoned = np.empty(len(items), dtype=np.int64), True
    for index, item in enumerate(items):
        try:
            times[index], has_zone = parse(item)
        except ValueError as error:
            raise InvalidError(f"`{place}[{index}]`, {quote(item)}, {error}.") from error
        zoned &= has_zone
    return ParsedTimes(times, clock, not zoned)


def parse_bound(item: Time | None, clock: bool, place: str) -> int | None:
    """One optional time for a series of a known kind. In a query a sample number comes as text.

    Twelve or thirteen digits are Unix milliseconds, as Grafana sends them. Fewer are refused: Unix
    seconds would pass for 1970, and a range to retract would then hold everything.
    """
    if item is None:
        return None
    if clock and isinstance(item, str) and re.fullmatch(r"[1-9][0-9]{11,12}", item):
        return min(int(item) * 10**6, LATEST)
    if not clock and isinstance(item, str) and re.fullmatch(r"-?[0-9]{1,19}", item):
        item = int(item)
    try:
        return (_parse_stamp if clock else _parse_sample)(item)[0]
    except ValueError as error:
        raise InvalidError(f"`{place}`, {quote(item)}, {error}.") from error


def parse_range(
    start: Time | None, end: Time | None, clock: bool, end_name: str
) -> tuple[int | None, int | None]:
    first, last = parse_bound(start, clock, "from"), parse_bound(end, clock, end_name)
    if first is not None and last is not None and first > last:
        raise InvalidError(f"`from` ({start}) is after `{end_name}` ({end}). Swap them.")
    return first, last


def format_stamp(time: int) -> str:
    """RFC 3339 in UTC, with 0, 3, 6 or 9 decimals as the time needs."""
    seconds, fraction = divmod(time, SECOND)
    days, seconds = divmod(seconds, 86_400)
    decimals = f".{fraction:09d}".removesuffix("000").removesuffix("000") if fraction else ""
    return f"{_date(days)}T{_clock(seconds)}{decimals}Z"


@lru_cache(maxsize=4_096)
def _date(days: int) -> str:
    return to_datetime(days * DAY).date().isoformat()


@lru_cache(maxsize=4_096)
def _clock(seconds: int) -> str:
    return f"{seconds // 3_600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def format_moment(time: int) -> str:
    """When something happened in the service, to the millisecond."""
    return format_stamp(time // 10**6 * 10**6)


def format_time(time: int, clock: bool) -> Time:
    return format_stamp(time) if clock else time


@lru_cache(maxsize=4_096)
def format_duration(nanoseconds: int) -> str:
    """ISO 8601, in days at the largest."""
    days, rest = divmod(nanoseconds, DAY)
    hours, rest = divmod(rest, HOUR)
    minutes, rest = divmod(rest, MINUTE)
    seconds = f"{rest // SECOND}.{rest % SECOND:09d}".rstrip("0").rstrip(".") if rest else 0
    parts = zip((hours, minutes, seconds), "HMS", strict=True)
    clock = "".join(f"{count}{unit}" for count, unit in parts if count)
    if not days:
        return f"PT{clock or '0S'}"
    return f"P{days}DT{clock}" if clock else f"P{days}D"


def retry_after(header: str, now: int) -> float | None:
    """The seconds that a `Retry-After` asks for, as a number or a date. None if it is neither."""
    if re.fullmatch(r"[0-9]{1,18}", header := header.strip()):
        return int(header)
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return max((to_nanoseconds(moment.replace(tzinfo=moment.tzinfo or UTC)) - now) / SECOND, 0)


@cache
def zone_names() -> frozenset[str]:
    return frozenset(available_timezones() - {"Factory", "localtime"})
