"""Made-up parts that wear out, and series that do not, written apart from the simulator.

The shapes are the textbook ones of degradation. Each goes from 0 when new to 1 at failure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

Shape = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def _knee(life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    late = np.logaddexp(0, (life - rng.uniform(0.5, 0.85)) * 15) / 15
    return life + rng.uniform(2, 8) * late


def _onset(life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.maximum(life - rng.uniform(0.3, 0.8), 0) ** rng.uniform(1, 2.5)


def _improving_at_first(life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    run_in = rng.uniform(0.1, 0.6) * np.exp(-life / rng.uniform(0.01, 0.06))
    return run_in + life ** rng.uniform(1, 2)


def _varying_load(life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.normal(0, 0.7 / np.sqrt(len(life)), len(life)).cumsum()).cumsum()


SHAPES: dict[str, Shape] = {
    "steady": lambda life, rng: life,
    "varying load": _varying_load,
    "shocks": lambda life, rng: rng.gamma(rng.uniform(20, 100) / len(life), 1, len(life)).cumsum(),
    "slowing": lambda life, rng: life ** rng.uniform(0.5, 0.9),
    "power law": lambda life, rng: life ** rng.uniform(1.2, 3),
    "exponential": lambda life, rng: np.expm1(rng.uniform(1, 5) * life),
    "knee": _knee,
    "run-in, then wear-out": lambda life, rng: life**0.5 + rng.uniform(0.5, 2) * life**6,
    "late onset": _onset,
    "improving at first": _improving_at_first,
}


@dataclass(frozen=True)
class Part:
    """`values` first reach `limit` at `crossing`, going up if `sign` is 1 and down if it is -1."""

    name: str
    values: np.ndarray
    limit: float
    sign: int
    crossing: int


def _correlated(count: int, steps: float, rng: np.random.Generator) -> np.ndarray:
    """Noise of size 1 that forgets its past in about this many steps."""
    kept = np.exp(-1 / steps)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=2 * count))[count:]


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def worn_part(shape: str, seed: int) -> Part:
    rng = np.random.default_rng([seed, list(SHAPES).index(shape)])
    length = int(_log_uniform(100, 2_000, rng))
    wear = SHAPES[shape](np.arange(2 * length) / length, rng)
    wear = wear / wear[length]
    noise = _log_uniform(0.002, 0.1, rng) * rng.normal(size=len(wear))
    memory = _log_uniform(2, length / 10, rng)
    noise += _log_uniform(0.002, 0.1, rng) * _correlated(len(wear), memory, rng)
    # Some parts grow noisier as they wear, as a bearing does.
    values = wear + noise * (0.5 + 1.5 * wear.clip(0, 1) if rng.random() < 0.3 else 1)
    if rng.random() < 0.3:
        # A rest lets some parts recover for a while, as a battery does.
        rests = (rng.random(len(wear)) < 8 / length) * rng.exponential(0.08, len(wear))
        values -= lfilter([1], [1, -np.exp(-40 / length)], rests)
    limit = min(1.0, float(values.max()))
    return Part(shape, values, limit, 1, int((values >= limit).argmax()))


def steady_series(seed: int) -> np.ndarray:
    """Noise with a short or a long memory, and for most a cycle, of which few or many are seen."""
    rng = np.random.default_rng([seed, 99])
    length = int(_log_uniform(60, 2_000, rng))
    values = rng.uniform(0, 1) * rng.normal(size=length)
    values += _correlated(length, _log_uniform(1, length / 10, rng), rng)
    turns = np.arange(length) / _log_uniform(8, length / 1.5, rng) + rng.random()
    return values + (rng.random() < 0.6) * rng.uniform(1, 6) * np.sin(2 * np.pi * turns)
