"""Parts that go somewhere."""

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Floats
from forerun_models.simulator.chance import (
    arrivals,
    happens,
    held,
    log_uniform,
    one_of,
    progress,
)
from forerun_models.simulator.wandering import swings


def _total(slopes: Floats) -> Floats:
    """A slope of 1 rises as `line` does."""
    total: Floats = slopes.cumsum() * 4 / len(slopes)
    return total


def line(rng: Generator, steps: int) -> Floats:
    return 4 * progress(steps)


def steady_use(rng: Generator, steps: int) -> Floats:
    """A total of uneven use, whose rate may wander."""
    shape = log_uniform(rng, 0.02, 30)
    use = rng.gamma(shape, 1 / shape, steps)
    if happens(rng, 0.5):
        use *= np.exp(log_uniform(rng, 0.05, 1) * swings(rng, steps))
    return _total(use)


def changing_pace(rng: Generator, steps: int) -> Floats:
    """It goes one way, faster or slower, and may pause."""
    changes = arrivals(rng, steps, 1, 20)
    slopes = rng.lognormal(0, rng.uniform(0.2, 1.2), len(changes) + 1)
    slopes *= rng.random(len(slopes)) > one_of(rng, 0, 0.2, 0.5)
    return _total(held(slopes, changes, steps))


def changing_direction(rng: Generator, steps: int) -> Floats:
    changes = arrivals(rng, steps, 1.5, 30)
    slopes = rng.standard_t(4, len(changes) + 1) + one_of(rng, 0, 0, 0.7)
    return _total(held(slopes, changes, steps))


def growth(rng: Generator, steps: int) -> Floats:
    """A power or an exponential. Most exponentials meet a ceiling, sooner or later."""
    time = progress(steps)
    if happens(rng, 0.25):
        power: Floats = (4 * time) ** rng.uniform(1.2, 3)
        return power
    rate = log_uniform(rng, 2, 16)
    curve = 1 / (np.exp(-rate * time) + np.exp(-rate * log_uniform(rng, 0.2, 4)))
    scaled: Floats = (curve - curve[0]) / (curve[steps // 4] - curve[0])
    return scaled


def settling(rng: Generator, steps: int) -> Floats:
    """It slows down: towards a level, as a warm-up does, or without end, as a logarithm does."""
    time, constant = progress(steps), log_uniform(rng, 0.008, 0.5)
    curve: Floats = -np.expm1(-time / constant)
    if happens(rng, 0.2):
        curve = np.log1p(time / constant) if happens(rng, 0.5) else time ** rng.uniform(0.3, 0.9)
    scaled: Floats = curve / curve[steps // 4]
    return scaled


def first_fill(rng: Generator, steps: int) -> Floats:
    """It rises until it is full, and then stays or creeps."""
    time, full = progress(steps), log_uniform(rng, 0.005, 0.8)
    creep = log_uniform(rng, 0.005, 0.3) * happens(rng, 0.4)
    return (np.minimum(time, full) + creep * np.maximum(time - full, 0)) / min(full, 0.25)


def runaway(rng: Generator, steps: int) -> Floats:
    """Nothing, and then a steady rise such as a leak. It may be stopped, and then undone.

    Some are as steep as a short ramp, and differ from one only by going on.
    """
    since = np.arange(steps) - rng.integers(steps)
    lasts = log_uniform(rng, 30, 30 + 4 * steps)
    pace = log_uniform(rng, 2, 8 if happens(rng, 0.3) else min(lasts, steps / 2))
    rise: Floats = since.clip(0, lasts) / pace
    return rise * (since < lasts) if happens(rng, 0.3) else rise


def wear(rng: Generator, steps: int, life: float) -> Floats:
    """Running in, steady wear, and a knee before the part fails at step `life`. It is about 1 then.

    The wear is uneven, and some of it may come back for a while, as a rested battery's does.
    """
    pace = np.exp(log_uniform(rng, 0.03, 0.7) * swings(rng, steps))
    age = pace.cumsum() / pace[: int(life) + 1].mean() / life
    within, beyond = np.minimum(age, 1.3), np.maximum(age - 1.3, 0)
    if happens(rng, 0.6):
        width = log_uniform(rng, 0.04, 0.6)
        knee = np.exp((within - 1) / width) * (1 + beyond / width)
    else:
        onset, power = rng.uniform(0.3, 0.93), rng.uniform(1, 2.5)
        knee = (np.maximum(age - onset, 0) / (1 - onset)) ** power
    steady = one_of(rng, log_uniform(rng, 0.005, 0.3), rng.uniform(0.2, 1), rng.uniform(0.2, 1))
    worn: Floats = steady * age + (1 - steady) * knee
    if happens(rng, 0.4):
        running_in = -np.expm1(-age / log_uniform(rng, 0.01, 0.1))
        worn += one_of(rng, 1, 1, 1, -0.3) * log_uniform(rng, 0.03, 0.7) * running_in
    return worn
