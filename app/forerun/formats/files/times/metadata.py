"""What the lines above the readings say of their times."""

import re
from dataclasses import dataclass

from forerun.formats.files.time_formats import format_of
from forerun.formats.files.times.numeric_times import nanoseconds_in, unit_named
from forerun.formats.files.zones import parse_zone, zone_in

_PAIR = re.compile(r"\W*([^\t:=]+?)\s*[:=\t][\s:=]*([^\t]+)")
_START = re.compile(
    r"((start|begin|trigger|acquisition|recording|logging)(ed)?\W*)*(date|time|datum|zeit|at|\W)*"
)
_INTERVAL = re.compile(
    r"delta.?[xt]|dt|time.?step|((sampl\w+|scan|log\w*|time) )?(interval|period)"
)
_RATE = re.compile(r"fs|(sampl\w+|scan).?(rate|frequency)")
_QUANTITY = re.compile(r"([0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]{1,2})?) ?(\S*)")
_HERTZ = {"": 1, "hz": 1, "s/s": 1, "sps": 1, "khz": 1e3, "ks/s": 1e3, "mhz": 1e6}


@dataclass(frozen=True)
class Metadata:
    """`start` and `zone` are as written. `interval` is in nanoseconds."""

    start: str | None
    interval: float | None
    zone: str | None


def read_metadata(rows: list[list[str]]) -> Metadata:
    """Later lines win, since they are nearer the readings."""
    date_time = date = time_of_day = interval = zone = None
    for row in rows:
        zone = next((cell for cell in row[:20] if "/" in cell and parse_zone(cell)), zone)
        pair = _PAIR.match("\t".join(row[:4])[:300])
        if pair is None:
            continue
        key, value = pair[1].lower().replace("_", " "), pair[2].strip()
        bare = re.sub(r"\s*[(\[].*", "", key)
        if re.fullmatch(r"time.?zone|tz|zeitzone|utc offset", bare):
            zone = value if parse_zone(value) is not None else zone_in(value) or zone
        elif bare and _START.fullmatch(bare) and (time_format := format_of(value)):
            if time_format.has_date and time_format.has_time_of_day:
                date_time, date = value, None
            elif time_format.has_date:
                date = value
            else:
                time_of_day = value
        elif quantity := _QUANTITY.fullmatch(value):
            number, unit = float(quantity[1].replace(",", ".")), quantity[2] or key[len(bare) :]
            stated = unit_named(unit) or (
                "s" if not unit and bare.startswith(("d", "time")) else None
            )
            hertz = _HERTZ.get(unit.strip(" ()[]").lower())
            if number and stated and _INTERVAL.fullmatch(bare):
                interval = number * nanoseconds_in(stated)
            elif number and hertz and _RATE.fullmatch(bare):
                interval = 1e9 / (number * hertz)
    start = f"{date} {time_of_day}" if date and time_of_day else date_time or date
    return Metadata(start, interval if interval and 1 <= interval < 1e17 else None, zone)
