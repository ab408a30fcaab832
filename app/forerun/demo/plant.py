"""A small simulated plant. No real instrument made its readings, and its constants are made up."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints, format_stamp

# How long the sensors go on after the demo starts.
_FUTURE = 14 * DAY


@dataclass(frozen=True)
class Sensor:
    """`course` is given each reading's days from the demo's start, and its hour of the day."""

    series: str
    area: str
    unit: str
    step: int
    history: int
    course: Callable[[Floats, Floats, np.random.Generator], Floats]
    horizon: str
    limit: float
    wears: bool = False

    def simulate(self, start: int) -> tuple[Ints, Floats]:
        times = self.step * np.arange(
            (start - self.history) // self.step, (start + _FUTURE) // self.step
        )
        values = self.course((times - start) / DAY, times % DAY / HOUR, np.random.default_rng(0))
        return times, values.round(3)


def between(readings: tuple[Ints, Floats], after: int, until: int) -> tuple[list[str], list[float]]:
    times, values = readings
    own = (times > after) & (times <= until)
    return list(map(format_stamp, times[own].tolist())), values[own].tolist()


def _disk(days: Floats, hours: Floats, random: np.random.Generator) -> Floats:
    """Data grows steadily, and logs pile up until they are packed at midnight."""
    growth = np.cumsum(random.gamma(0.05, 20, len(days))) * 0.75 * (days[1] - days[0])
    return np.asarray(np.minimum(82 + growth - np.interp(0, days, growth) + hours / 20, 100))


def _compressor(days: Floats, hours: Floats, random: np.random.Generator) -> Floats:
    """It runs for about six minutes, and rests for about ten."""
    minutes = np.tile([6, 10], len(days) // 8) * random.uniform(0.75, 1.25, 2 * (len(days) // 8))
    is_on = np.searchsorted(np.cumsum(minutes), 1_440 * (days - days[0])) % 2 == 0
    return np.where(is_on, random.normal(7.4, 0.12, len(days)), random.normal(0.3, 0.02, len(days)))


def _meter(days: Floats, hours: Floats, random: np.random.Generator) -> Floats:
    """Water is drawn in the day shift, and a little at night."""
    usual = np.where((hours >= 6) & (hours < 18), 0.9, 0.1)
    total = np.cumsum(usual * random.gamma(3, 1 / 3, len(days)))
    return 18_400 + total - np.interp(0, days, total)


def _bearing(days: Floats, hours: Floats, random: np.random.Generator) -> Floats:
    """Its vibration grows faster and faster."""
    return (2 + 4.3 * np.exp(days / 22)) * random.lognormal(0, 0.025, len(days))


SENSORS = (
    Sensor("demo.simulated_disk_used", "office", "%", 5 * MINUTE, 30 * DAY, _disk, "30d", 90),
    Sensor(
        "demo.simulated_compressor_power",
        "workshop",
        "kW",
        30 * SECOND,
        2 * DAY,
        _compressor,
        "1h",
        9,
    ),
    Sensor(
        "demo.simulated_water_meter", "workshop", "m³", 15 * MINUTE, 28 * DAY, _meter, "7d", 19_000
    ),
    Sensor(
        "demo.simulated_bearing_vibration",
        "workshop",
        "mm/s",
        HOUR,
        90 * DAY,
        _bearing,
        "7d",
        7.1,
        wears=True,
    ),
)
