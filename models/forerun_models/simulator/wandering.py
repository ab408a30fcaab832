"""Parts that move at random, with no aim."""

import math

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from forerun_models.base.arrays import Floats
from forerun_models.simulator.chance import happens, log_uniform, one_of


def shocks(rng: Generator, steps: int) -> Floats:
    """Independent, about 1 in size: normal, heavy-tailed, skewed or bounded."""
    draw = rng.random()
    if draw < 0.6:
        return rng.standard_normal(steps)
    if draw < 0.8:
        return rng.standard_normal(steps) * rng.lognormal(-0.3, rng.uniform(0.3, 1), steps)
    if draw < 0.93:
        skew = rng.uniform(0.3, 1.2)
        return (rng.lognormal(-(skew**2) / 2, skew, steps) - 1) / skew
    return rng.uniform(-1.7, 1.7, steps)


def fading(inputs: Floats, memory: float, start: float = 0) -> Floats:
    """The sum of the inputs so far, each fallen to 1/e after `memory` steps."""
    kept = math.exp(-1 / memory)
    summed: Floats = lfilter([1], [1, -kept], inputs, zi=[kept * start])[0]
    return summed


def about_a_level(rng: Generator, inputs: Floats, memory: float) -> Floats:
    """An autoregression that is as large as its inputs, and already under way at the first step."""
    return fading(inputs * math.sqrt(-math.expm1(-2 / memory)), memory, rng.normal())


def swings(rng: Generator, steps: int) -> Floats:
    """Slow and normal. Other parts use it to vary their size or pace."""
    return about_a_level(rng, rng.standard_normal(steps), steps * log_uniform(rng, 0.005, 0.5))


def wobble(rng: Generator, steps: int) -> Floats:
    """It strays from a level and comes back, roughly or smoothly."""
    memory = log_uniform(rng, 1, max(steps / 4, 2))
    values = about_a_level(rng, shocks(rng, steps), memory)
    if happens(rng, 0.3):
        smoothing = 1 + memory * rng.random()
        values = fading(values, smoothing, smoothing * values[0]) / smoothing
    return 0.5 * (np.exp(values.clip(max=4) * 0.7) if happens(rng, 0.2) else values)


def walk(rng: Generator, steps: int) -> Floats:
    """Its changes may be calm for a while and then wild."""
    changes = shocks(rng, steps)
    if happens(rng, 0.3):
        changes *= np.exp(rng.uniform(0.2, 1) * swings(rng, steps))
    values: Floats = changes.cumsum() * 2 / math.sqrt(steps)
    return values


def wandering_slope(rng: Generator, steps: int) -> Floats:
    share = log_uniform(rng, 0.005, 0.7)
    slopes = about_a_level(rng, shocks(rng, steps), share * steps) + one_of(rng, 0, 0, 0.7)
    values: Floats = slopes.cumsum() * 4 / steps / min(math.sqrt(8 * share), 1)
    return values


def noise(rng: Generator, steps: int) -> Floats:
    """What a reading has on top of the rest. Its size may come and go."""
    values = shocks(rng, steps)
    if happens(rng, 0.35):
        values = about_a_level(rng, values, log_uniform(rng, 0.5, 12))
    if happens(rng, 0.2):
        values *= np.exp(rng.uniform(0.1, 0.8) * swings(rng, steps))
    return values
