"""Floors and ceilings that readings rest on, as rain does on 0 and humidity on 100."""

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE

# What stands for no bound. It is finite, so that an artifact can hold it.
UNBOUNDED = 1e10 * MAX_MAGNITUDE
# All of these are guesses. Readings rest on a bound if this many of them lie on it,
_FEWEST_READINGS = 5
# and they came back to it this often from this share of their range away.
_FEWEST_VISITS, _AWAY = 3, 0.25
# Zero is a floor also if this share of the readings lies within this share of their range above it.
_NEAR_ZERO_SHARE, _NEAR_ZERO = 0.05, 0.01
# A bound is dropped while any of this many of the newest readings is beyond it.
_RECENT_STEPS = 96


def find_bounds(values: Floats) -> tuple[float, float]:
    """The floor and the ceiling of `values`, which have no spikes. `UNBOUNDED` if there is none."""
    readings = values[~np.isnan(values)]
    low, high = float(readings.min()), float(readings.max())
    near_zero = readings <= _NEAR_ZERO * high
    floor = low if _rests_on_least(readings) else -UNBOUNDED
    if floor < 0 <= low < high and near_zero.mean() >= _NEAR_ZERO_SHARE:
        # One long rest at exactly zero is enough, as when a pump was off for the first month.
        exactly = (readings == 0).sum() >= max(_NEAR_ZERO_SHARE * len(readings), _FEWEST_READINGS)
        if exactly or _visits(near_zero, readings > _AWAY * high) >= _FEWEST_VISITS:
            floor = 0.0
    return floor, high if _rests_on_least(-readings) else UNBOUNDED


def _rests_on_least(readings: Floats) -> bool:
    """Rounded readings tie anywhere, but thin out towards their extremes. On a bound they pile up,
    so the least value must be commoner than the next, unless that is far from it."""
    low, high = readings.min(), readings.max()
    on, away = readings == low, readings > low + _AWAY * (high - low)
    if on.sum() < _FEWEST_READINGS or low == high:
        return False
    following = readings == readings[~on].min()
    piled = on.sum() > following.sum() or readings[following][0] == high
    return bool(piled and _visits(on, away) >= _FEWEST_VISITS)


def _visits(on: Bools, away: Bools) -> int:
    states = on[on | away]
    return int(states[:1].sum() + (states[1:] & ~states[:-1]).sum())


def bounds_at(values: Floats, lasts: Ints, floor: float, ceiling: float) -> tuple[Floats, Floats]:
    """The floor and the ceiling at each of `lasts`: infinite where recent readings passed it."""
    if floor <= -UNBOUNDED and ceiling >= UNBOUNDED:
        return np.full(len(lasts), -np.inf), np.full(len(lasts), np.inf)
    recent = values[np.maximum(lasts[:, None] - np.arange(_RECENT_STEPS), 0)]
    # Allow for rounding, since the mean of equal readings in a step may differ in its last digit.
    below = (recent < floor - 1e-12 * abs(floor)).any(axis=1) | (floor <= -UNBOUNDED)
    above = (recent > ceiling + 1e-12 * abs(ceiling)).any(axis=1) | (ceiling >= UNBOUNDED)
    return np.where(below, -np.inf, floor), np.where(above, np.inf, ceiling)
