"""The sample series."""

from importlib.resources import files

import numpy as np

from forerun.base.times import DAY, MINUTE, Floats, Ints, format_stamp

SUNSPOT_SOURCE = "NOAA National Geophysical Data Center, via statsmodels; public domain"
# The simulations' constants are made up, to look plausible on a chart.
_STEP = 5 * MINUTE
_ORBIT = 96 * MINUTE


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
