"""Parts that repeat."""

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Floats
from forerun_models.simulator.chance import happens, log_uniform, one_of
from forerun_models.simulator.wandering import swings


def _shape(rng: Generator, turns: Floats) -> Floats:
    """One shape for each turn, from 0 to 1: a wave, a peak, a shift's hours, or a slow fall."""
    phases, draw = np.arange(64) / 64, rng.random()
    if draw < 0.6:
        orders = np.arange(1, 5)[:, None]
        sizes = rng.random((4, 1)) * one_of(rng, 0, 0.4, 0.8) / orders
        sizes[0] = 1
        profile = (sizes * np.sin(2 * np.pi * (orders * phases + rng.random((4, 1))))).sum(axis=0)
        profile = ((profile - profile.min()) / np.ptp(profile)) ** one_of(rng, 1, 1, 3)
    elif draw < 0.8:
        profile = 1.0 * (phases < rng.uniform(0.05, 0.6))
    else:
        profile = np.interp(phases, [0, rng.uniform(0.1, 0.5), 1], [0, 1, 0])
    values: Floats = np.interp(turns % 1 * 64, np.arange(65), np.append(profile, profile[0]))
    return values


def daily(rng: Generator, steps: int, day: int) -> Floats:
    """A cycle that keeps to the clock. Its size may vary, and it may rest at weekends."""
    days = (np.arange(steps) + rng.integers(7 * day)) / day
    values = _shape(rng, days)
    if happens(rng, 0.4):
        values *= np.where(days % 7 < 5, 1, one_of(rng, 0, rng.random()))
    if happens(rng, 0.4):
        values *= rng.lognormal(0, rng.uniform(0.05, 0.4), int(days[-1]) + 1)[days.astype(int)]
    if happens(rng, 0.3):
        values *= np.exp(rng.uniform(0.05, 0.4) * swings(rng, steps))
    return values


def seasons(rng: Generator, steps: int) -> Floats:
    """A cycle whose length and height differ from one turn to the next."""
    length = log_uniform(rng, max(steps / 60, 4), max(steps / 1.5, 5))
    pace = np.exp(log_uniform(rng, 0.01, 0.4) * swings(rng, steps))
    turns = pace.cumsum() / length + rng.random()
    count = int(turns[-1]) + 2
    heights = rng.lognormal(0, one_of(rng, 0.02, rng.uniform(0.05, 0.7)), count)
    scaled: Floats = _shape(rng, turns) * np.interp(turns, np.arange(count), heights)
    return scaled
