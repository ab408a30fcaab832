"""The sample series."""

from importlib.resources import files

import numpy as np

from forerun.base.times import DAY, MINUTE, SECOND, Floats, Ints, format_stamp

SUNSPOT_SOURCE = "NOAA National Geophysical Data Center, via statsmodels; public domain"
# The simulations' constants are made up, to look plausible on a chart.
_STEP = 5 * MINUTE
_ORBIT = 96 * MINUTE
OIL_STEP, OIL_CYCLE, OIL_LIMIT = 2 * SECOND, 5 * MINUTE, 80


def _noise(ticks: Ints) -> Floats:
    return np.array([np.random.default_rng(tick).normal() for tick in ticks])


def sunspots_csv() -> bytes:
    return files("forerun.demo").joinpath("sunspots.csv").read_bytes()


def simulated_gyroscope(now: int, days: int = 7) -> tuple[list[str], list[float]]:
    """Times and temperatures in °C, every five minutes up to `now`. No real instrument made them.

    A gyroscope in low orbit warms in sunlight and cools in shadow, over a slower daily swing. Each
    value depends only on its time, so a later call continues the same series.
    """
    ticks = np.arange((now - days * DAY) // _STEP, now // _STEP) + 1
    orbit, day = (2 * np.pi * (ticks * _STEP % period) / period for period in (_ORBIT, DAY))
    noise = 0.08 * _noise(ticks)
    celsius = (
        41 + 1.6 * np.tanh(2 * np.sin(orbit)) + 0.5 * np.cos(orbit) + 0.9 * np.sin(day) + noise
    )
    return [format_stamp(int(tick) * _STEP) for tick in ticks], celsius.round(3).tolist()


def simulated_oil(after: int, until: int, cycle_start: int) -> tuple[list[str], list[float]]:
    """Times and temperatures in °C of a gearbox on a test rig. No real instrument made them.

    It is cool at `cycle_start`, passes `OIL_LIMIT` after about three minutes under load, and rests.
    """
    ticks = np.arange(after // OIL_STEP, until // OIL_STEP) + 1
    phase = (ticks * OIL_STEP - cycle_start) % OIL_CYCLE / OIL_CYCLE
    heat = (1 - np.cos(np.pi * np.interp(phase, [0, 0.75, 1], [0, 1, 2]))) / 2
    celsius = 68 + 14 * heat + 0.2 * _noise(ticks)
    # Add a slow wander: noise interpolated over three time scales.
    for length, size in ((7, 0.3), (23, 0.6), (71, 0.7)):
        left, right = (_noise(ticks // length + n) for n in (0, 1))
        celsius += size * (left + (right - left) * (ticks % length) / length)
    return [format_stamp(int(tick) * OIL_STEP) for tick in ticks], celsius.round(2).tolist()
