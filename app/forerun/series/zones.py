"""Local time, for steps that follow the calendar."""

from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from forerun.base.times import DAY, HOUR, MINUTE, Ints, to_datetime, to_nanoseconds, zone_names

# A zone is inferred from this many of the newest readings: over two years of daily ones. A guess.
_NEWEST = 800
# Many zones fit the same readings. These are tried first, because a user will know their names.
_FAMILIAR = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
)


def to_wall(times: Ints, zone: str | None) -> Ints:
    """What the zone's clocks showed, in nanoseconds as if that were UTC."""
    if zone is None:
        return times
    moments = pl.Series(times).cast(pl.Datetime("ns", "UTC"))
    return moments.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.epoch("ns").to_numpy()


def from_wall(wall: int, zone: str | None) -> int:
    if zone is None:
        return wall
    return to_nanoseconds(to_datetime(wall).replace(tzinfo=ZoneInfo(zone))) + wall % 1_000


def infer_zone(times: Ints) -> str | None:
    """A zone in which all the readings have one time of day, if in UTC they move by an hour."""
    # Round to ten minutes, to remove a logger's jitter.
    times = (times[-_NEWEST:] + 5 * MINUTE) // (10 * MINUTE) * (10 * MINUTE)
    hours = np.unique(times % DAY)
    if len(hours) != 2 or hours[1] - hours[0] not in (HOUR, DAY - HOUR):
        return None
    change = int(np.flatnonzero(np.diff(times % DAY))[-1])
    before, after = (to_datetime(int(time)) for time in times[change : change + 2])
    fitting = []
    for name in dict.fromkeys([*_FAMILIAR, *sorted(zone_names())]):
        local = before.astimezone(ZoneInfo(name)).time()
        if local == after.astimezone(ZoneInfo(name)).time():
            fitting.append((local.hour != 0, name))
    # Prefer a zone that puts the readings at midnight, by far the commonest time for daily ones.
    for _, name in sorted(fitting, key=lambda entry: entry[0]):
        if not np.ptp(to_wall(times, name) % DAY):
            return name
    return None
