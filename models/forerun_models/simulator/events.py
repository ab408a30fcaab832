"""Parts that are made of sudden events."""

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Floats, Ints
from forerun_models.simulator.chance import arrivals, happens, held, log_uniform, one_of, progress
from forerun_models.simulator.wandering import fading


def _moves(starts: Ints, sizes: Floats, lengths: Floats, steps: int) -> Floats:
    """The sum of straight moves, each by its size over its length in steps."""
    whole = np.maximum(np.rint(lengths), 1).astype(np.int64)
    times = np.minimum(np.append(starts, starts + whole), steps)
    bends = np.bincount(times, np.append(sizes / whole, -sizes / whole), steps + 1)
    return bends[:steps].cumsum().cumsum().astype(np.float64)


def _sizes(rng: Generator, count: int) -> Floats:
    """Alike in some series, and of all magnitudes in others."""
    return rng.lognormal(0, log_uniform(rng, 0.1, 1.6), count)


def _signs(rng: Generator, count: int) -> Floats:
    return np.where(rng.random(count) < one_of(rng, 0.5, 0.8, 1), 1.0, -1.0)


def level_shifts(rng: Generator, steps: int) -> Floats:
    """Each adds to the last, or each is a fresh draw about one level."""
    times = arrivals(rng, steps, 0.7, 40)
    levels = _sizes(rng, len(times) + 1) * _signs(rng, len(times) + 1)
    if happens(rng, 0.65):
        levels = levels.cumsum() / np.sqrt(1 + len(times) / 4)
    return held(levels, times, steps)


def short_ramps(rng: Generator, steps: int) -> Floats:
    """Shifts that take a few steps, as a file copy does. Some are undone later."""
    times = arrivals(rng, steps, 0.7, 20)
    sizes = _sizes(rng, len(times)) * _signs(rng, len(times))
    lengths = rng.lognormal(np.log(rng.triangular(2, 6, 7)), 0.2, len(times))
    undone = sizes * (rng.random(len(times)) < one_of(rng, 0, 0, 0.5))
    later = times + (lengths + rng.exponential(steps / 15, len(times))).astype(np.int64)
    return _moves(times, sizes, lengths, steps) - _moves(later, undone, 0 * lengths, steps)


def bursts(rng: Generator, steps: int) -> Floats:
    """It rises, holds and returns, at random times or at a loose rhythm."""
    times = arrivals(rng, steps, 1, 200)
    if count := len(times) * happens(rng, 0.5):
        times = (rng.gamma(10, steps / count / 10, count).cumsum()).astype(np.int64)
    count, room = len(times), steps / (len(times) + 1)
    lasts = log_uniform(rng, 1, 1 + room / 2) * rng.lognormal(0, rng.uniform(0.1, 0.9), count)
    sizes, rises = _sizes(rng, count), lasts * one_of(rng, 0, rng.random())
    ends = times + np.ceil(lasts).astype(np.int64)
    falls = lasts * one_of(rng, 0, 0, rng.random())
    return _moves(times, sizes, rises, steps) - _moves(ends, sizes, falls, steps)


def surges(rng: Generator, steps: int) -> Floats:
    """A store that fills in floods and drains between them, in proportion or at a fixed rate."""
    times = arrivals(rng, steps, 3, 150)
    room = steps / (len(times) + 1)
    inflow = np.bincount(times, _sizes(rng, len(times)), steps).astype(np.float64)
    inflow = fading(inflow, spread := log_uniform(rng, 0.3, 1 + room / 2)) * -np.expm1(-1 / spread)
    if happens(rng, 0.5):
        return fading(inflow, room * log_uniform(rng, 0.05, 3), rng.exponential())
    net = rng.exponential() + (inflow - log_uniform(rng, 1, 5) / room).cumsum()
    queue: Floats = net - np.minimum(np.minimum.accumulate(net), 0)
    return queue


def sawtooth(rng: Generator, steps: int) -> Floats:
    """It fills and is emptied, or drains and is refilled. Either end of a run may vary."""
    length = log_uniform(rng, 5, max(steps / 2, 6))
    count = int(10 * steps / length) + 6
    tops = 1 - one_of(rng, 0, rng.uniform(0, 0.6)) * rng.random(count)
    bottoms = one_of(rng, 0, 0, rng.uniform(0, 0.9)) * rng.random(count) * np.roll(tops, 1)
    bottoms = np.minimum(bottoms, 0.9 * tops)
    paces = rng.lognormal(0, one_of(rng, 0, 0, 0.05, rng.uniform(0, 0.6)), count)
    if happens(rng, 0.2):
        # A timer empties it, however far it has come.
        tops = bottoms + paces
    if happens(rng, 0.35):
        # Now and then a run is not ended in time.
        tops = tops + (rng.random(count) < 0.05) * rng.exponential(0.7, count)
    ends = np.append(0, ((tops - bottoms) / paces * length).cumsum())
    use = 1 + one_of(rng, 0, 1, 1) * rng.random() * rng.uniform(-1, 1, steps)
    if happens(rng, 0.3):
        # It goes quicker or slower for a while, as with a leak.
        changes = arrivals(rng, steps, 1, 8)
        use *= held(rng.lognormal(0, 0.8, len(changes) + 1).clip(0.2, 4), changes, steps)
    place = np.interp(use.cumsum() + rng.random() * ends[1], ends, np.arange(count + 1))
    run = np.minimum(place.astype(np.int64), count - 1)
    share = (place - run) ** one_of(rng, 1, 1, 1, log_uniform(rng, 0.4, 2.5))
    values: Floats = bottoms[run] + share * (tops - bottoms)[run]
    return values


def moving_sawtooth(rng: Generator, steps: int) -> Floats:
    """Each emptying leaves a little more behind."""
    return sawtooth(rng, steps) + log_uniform(rng, 0.3, 20) * progress(steps)


def cleaned_up(rng: Generator, steps: int) -> Floats:
    """A steady rise, of which a part is taken back now and then."""
    times = arrivals(rng, steps, 1, 12)
    taken = np.diff(times, prepend=0) * rng.uniform(0.05, rng.uniform(0.4, 1.3), len(times))
    return (np.arange(steps) - held(np.append(0, taken.cumsum()), times, steps)) * 4 / steps


def switching(rng: Generator, steps: int) -> Floats:
    """A machine that moves between a few levels."""
    times = arrivals(rng, steps, 5, 500)
    if happens(rng, 0.6):
        return held((np.arange(len(times) + 1) % 2).astype(np.float64), times, steps)
    return held(rng.choice(rng.random(rng.integers(3, 6)), len(times) + 1), times, steps)


def spikes(rng: Generator, steps: int) -> Floats:
    """In some series they dwarf all else."""
    times, height = arrivals(rng, steps, 1, 200), one_of(rng, 1, 1, log_uniform(rng, 1, 300))
    sizes = height * _sizes(rng, len(times)) * _signs(rng, len(times))
    return np.bincount(times, sizes, steps).astype(np.float64)
