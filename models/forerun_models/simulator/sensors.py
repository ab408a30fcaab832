"""What stands between a quantity and its readings.

The first three functions change what will be read, and so what a forecast should say. The others
are faults: they spoil a history, and no forecast should repeat them.
"""

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Bools, Floats
from forerun_models.simulator.chance import arrivals, happens, log_uniform, one_of, sign


def _early_range(values: Floats) -> float:
    return float(np.ptp(values[: len(values) // 3])) or 1.0


def notched(rng: Generator, values: Floats) -> Floats:
    notch = _early_range(values) * log_uniform(rng, 0.01, 0.5)
    return np.floor(values / notch + rng.random()) * notch


def bounded(rng: Generator, values: Floats) -> Floats:
    """With a floor or a ceiling, at a level that it comes to at some time."""
    level = values[rng.integers(len(values), size=rng.integers(2, 12))]
    return values.clip(level.min()) if happens(rng, 0.5) else values.clip(max=level.max())


def in_another_unit(rng: Generator, values: Floats) -> Floats:
    """From some step on."""
    positive = values - values.min() + _early_range(values) * log_uniform(rng, 0.1, 10)
    factor = one_of(rng, 1.8, 10, 60, 1000) ** sign(rng)
    factors = np.where(np.arange(len(values)) < rng.integers(len(values)), 1, factor)
    converted: Floats = factors * positive
    return converted


def _spells(rng: Generator, steps: int, most: float, longest: float) -> Bools:
    starts = arrivals(rng, steps, 1, most)
    lengths = rng.exponential(log_uniform(rng, 1, 1 + longest / (len(starts) + 1)), len(starts))
    inside = np.zeros(steps, np.bool_)
    for start, length in zip(starts, np.ceil(lengths).astype(np.int64), strict=True):
        inside[start : start + length] = True
    return inside


def with_gaps(rng: Generator, values: Floats) -> Floats:
    """Outages, or readings that are lost one by one."""
    steps = len(values)
    if happens(rng, 0.3):
        return np.where(rng.random(steps) < log_uniform(rng, 0.01, 0.7), np.nan, values)
    return np.where(_spells(rng, steps, 30, steps / 2), np.nan, values)


def with_frozen_spells(rng: Generator, values: Floats) -> Floats:
    """The reading sticks, and then catches up."""
    steps = len(values)
    moving = ~_spells(rng, steps, 10, steps / 15)
    return values[np.maximum.accumulate(np.arange(steps) * moving)]


def with_error_codes(rng: Generator, values: Floats) -> Floats:
    """One value far from the rest, such as 0 or 65535, for a while."""
    code = values[0] + sign(rng) * _early_range(values) * log_uniform(rng, 3, 3_000)
    return np.where(_spells(rng, len(values), 12, len(values) / 60), code, values)
