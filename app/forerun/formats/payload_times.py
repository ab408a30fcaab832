"""Finding when a JSON message's readings were taken, among all the times that it holds.

A time covers the object that holds it and everything inside, and the outermost time wins. So a
gateway's own clock, deep in a message, never replaces the time of the message.

- The `params` of a JSON-RPC frame count as the top, and `unixtime` also covers the objects beside
  its own. Times in an inner list are not used, nor those in an inner object that are over a day
  ahead.
- A number is a time only from 2015 to ten years ahead, except under the best keys at the top. So an
  inner `"time": 35` is a reading.
- Times are not series. Nor are `timestamp` counters, or Unix times under keys such as `minute_ts`.
- A clock that was never set shows as a date in 1970 or a small number, and gives no time.
- A message is refused if one of the best keys at its top cannot be read, and nothing else gives the
  time.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from forerun.base.errors import InvalidError, quote
from forerun.base.times import DAY, EARLIEST, HOUR, LATEST, SECOND, epoch_unit, parse_times

# Keys are matched in any case, and the best comes first. At the top of a message these are always
# its time. Further in they must hold a believable one, since `time` may also be a duration.
_TIME_KEYS = ("timestamp", "time", "ts", "datetime", "_time", "@timestamp")
# The sender's clock as a Unix time, often beside a local time.
_UNIX_KEYS = ("epoch", "unixtime")
# When a server or a bridge heard from the device. The device's own time is better.
_RELAY_KEYS = ("received_at", "last_seen")
# The end of a key that names some other moment, as in `minute_ts` or `startedAt`.
_MOMENT_KEY = re.compile(r"(?:_(?i:ts|at|seen)|[a-z](?:Ts|At|Seen)|(?i:timestamp|epoch))$")

_YEAR = 365 * DAY
# A smaller number is the seconds since a device started, or a clock that was never set.
_MIN_UNIX_TIME = 10**8
# Where a key alone does not prove that a number is a time, the number must lie between the start
# of 2015 and ten years from now. Few counters do.
_BELIEVABLE_SINCE, _BELIEVABLE_AHEAD = 1_420_070_400 * SECOND, 10 * _YEAR
_WIDEST_ZONE = 15 * HOUR
_UNIX_TIME = re.compile(r"\d{1,19}(\.\d+)?(e\+\d\d)?", re.ASCII).fullmatch
_DOTTED_DATE = re.compile(r"^(\d{4})[./](\d\d)[./](\d\d)", re.ASCII)
_DATE_AND_HOUR = re.compile(r"\d{4}.\d\d.\d\d.\d\d", re.ASCII).match


@dataclass(frozen=True)
class Stamp:
    """A time as it was written. If it is `local`, it had no zone, and is counted as if in UTC."""

    time: int
    local: bool = False


def read_stamp(item: object) -> Stamp:
    """RFC 3339, or Unix time in any unit. Raises ValueError or InvalidError."""
    text = str(item)
    if not _UNIX_TIME(text):
        parsed = parse_times([_DOTTED_DATE.sub(r"\1-\2-\3", text)], "time")
        return Stamp(int(parsed.times[0]), parsed.lacked_zone)
    number = Decimal(text)
    time = int(number * epoch_unit(int(number)))
    if number < _MIN_UNIX_TIME or not EARLIEST <= time <= LATEST:
        raise ValueError(f"the time {quote(item)} is not a Unix time")
    return Stamp(time)


def take_time(record: dict[str, Any], now: int) -> Stamp | None:
    """The time of a whole message, or None if it has none or its clock was never set.

    The keys that only give that time are taken out of `record`. Raises ValueError or InvalidError
    if they cannot be read and nothing else gives the time, since arrival could be far from it.
    """
    given = [record.pop(key) for key in _keys(record, _TIME_KEYS)]
    stamps, errors = [], []
    for item in given:
        try:
            if item not in (None, ""):
                stamps.append(read_stamp(item))
        except (ValueError, InvalidError) as error:
            errors.append(error)
    found = _best(record, [stamp for stamp in stamps if not _is_unset(stamp)], now)
    if found is None and _is_call(record):
        found = _time_in(record["params"], now)
    if found is None and (stamps or _keys(record, ("unixtime",))):
        # The clock was never set, so its other spellings count seconds since the start.
        for key in _keys(record, _UNIX_KEYS):
            if not isinstance(record[key], dict | list):
                del record[key]
    elif found is None and errors:
        raise errors[0]
    return found


def timed_leaves(
    record: dict[str, Any], stamp: Stamp | None, now: int
) -> Iterator[tuple[str, Any, Stamp | None]]:
    """Each value that is not itself a time: its name as `flatten` gives it, it, and its time.

    `stamp` is what `take_time` found.
    """
    # A gateway's `timestamp` counts microseconds, and an unset clock counts seconds from its
    # start. Neither looks like a time, and neither is a reading.
    clocks = {"timestamp", "unixtime", *(["ts"] if _is_call(record) else [])}

    def walk(
        node: dict[str, Any], stem: str, stamp: Stamp | None, listed: bool
    ) -> Iterator[tuple[str, Any, Stamp | None]]:
        for key, value in node.items():
            if isinstance(value, list):
                # What is listed, such as gateways or schedules, has times about other things.
                items = {str(index): item for index, item in enumerate(value)}
                yield from walk(items, f"{stem}{key}.", stamp, listed=True)
            elif isinstance(value, dict):
                own = stamp if stamp or listed else _past_time_in(value, now)
                yield from walk(value, f"{stem}{key}.", own, listed)
            elif key.lower() not in clocks and not _is_a_moment(key, value, now):
                yield stem + key, value, stamp

    return walk(record, "", stamp, listed=False)


def _keys(node: dict[str, Any], wanted: tuple[str, ...]) -> list[str]:
    found = [key for key in node if key.lower() in wanted]
    return sorted(found, key=lambda key: wanted.index(key.lower()))


def _is_call(record: dict[str, Any]) -> bool:
    """Whether this is a JSON-RPC frame, whose `params` are the message."""
    return isinstance(record.get("method"), str) and isinstance(record.get("params"), dict)


def _is_unset(stamp: Stamp) -> bool:
    """A clock that was never set starts at 1970, which is still 1969 west of Greenwich."""
    return -DAY < stamp.time < _YEAR


def _believable(item: object, now: int) -> Stamp | None:
    if isinstance(item, dict | list):
        return None
    with suppress(ValueError, InvalidError):
        if _UNIX_TIME(str(item)):
            stamp = read_stamp(item)
            return stamp if _BELIEVABLE_SINCE <= stamp.time <= now + _BELIEVABLE_AHEAD else None
        if _DATE_AND_HOUR(str(item)) and not _is_unset(stamp := read_stamp(item)):
            return stamp
    return None


def _stamps(node: dict[str, Any], keys: tuple[str, ...], now: int) -> list[Stamp]:
    return [stamp for key in _keys(node, keys) if (stamp := _believable(node[key], now))]


def _best(node: dict[str, Any], own: list[Stamp], now: int) -> Stamp | None:
    """The time of an object whose time keys gave `own`."""
    stamps = [*own, *_stamps(node, _UNIX_KEYS, now)] or _stamps(node, _RELAY_KEYS, now)
    if not stamps:
        # `unixtime` is the whole device's clock, though a status report keeps it in one part.
        parts = (part for part in node.values() if isinstance(part, dict))
        return next((stamp for part in parts for stamp in _stamps(part, ("unixtime",), now)), None)
    # Of two spellings of one moment, the one that needs no zone is safer.
    first = stamps[0]
    exact = (s for s in stamps if not s.local and abs(s.time - first.time) < _WIDEST_ZONE)
    return next(exact, first)


def _time_in(node: dict[str, Any], now: int) -> Stamp | None:
    return _best(node, _stamps(node, _TIME_KEYS, now), now)


def _past_time_in(node: dict[str, Any], now: int) -> Stamp | None:
    """A part of a message with a time to come is a plan or an expiry, so that time is not used."""
    stamp = _time_in(node, now)
    return stamp if stamp and stamp.time <= now + DAY else None


def _is_a_moment(key: str, value: object, now: int) -> bool:
    if value == 0 and key.lower().endswith("_ts"):
        return True
    named = key.lower() in _TIME_KEYS or _MOMENT_KEY.search(key)
    return bool(named and _believable(value, now))
