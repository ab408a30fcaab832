"""The random draws that the parts share."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Floats, Ints

Part = Callable[[Generator, int], Floats]
T = TypeVar("T")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Each order of magnitude between the two is as likely as another."""
    return low * math.exp(rng.random() * math.log(high / low))


def happens(rng: Generator, odds: float) -> bool:
    return rng.random() < odds


def sign(rng: Generator) -> int:
    return 1 if happens(rng, 0.5) else -1


def one_of(rng: Generator, *options: T) -> T:
    return options[int(rng.random() * len(options))]


def weighted(rng: Generator, weights: Mapping[T, float]) -> T:
    left = rng.random() * sum(weights.values())
    for option, weight in weights.items():  # noqa: B007
        if (left := left - weight) < 0:
            break
    return option


def arrivals(rng: Generator, steps: int, fewest: float, most: float) -> Ints:
    """The steps of some events, in order. Their mean number lies between the two given.

    In some series they come in clusters, as work on a machine does.
    """
    count = rng.poisson(min(log_uniform(rng, fewest, most), steps / 6))
    times = rng.random(count)
    if count > 2 and happens(rng, 0.3):
        times = (rng.choice(times[: count // 3 + 1], count) + rng.exponential(0.015, count)) % 1
    return np.sort((times * steps).astype(np.int64))


def progress(steps: int) -> Floats:
    """From 0 at the first step to nearly 1 at the last."""
    return np.arange(steps) / steps


def held(values: Floats, changes: Ints, steps: int) -> Floats:
    """Each of `values` in turn, with a change at each of the steps in `changes`."""
    return np.repeat(values, np.diff(np.concatenate([[0], changes, [steps]])))
