"""Simulated histories, each with the outline of what followed."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from forerun_models.base.arrays import Floats
from forerun_models.drift.cycles import Cycles
from forerun_models.drift.outlines import MULTIPLES, outline_of
from forerun_models.drift.views import View
from forerun_models.simulator.catalogue import FIRST_FORECAST, Series, simulate
from forerun_models.simulator.chance import happens, log_uniform

Arrays = tuple[NDArray[np.floating], ...]
# The shares of a series between which forecasts are made.
_EARLIEST, _LATEST = FIRST_FORECAST, 0.7


def make_examples(seed: tuple[int, int], count: int) -> Arrays:
    """Bins, facts, spans, outlines and which knots are known, each with a row for each example."""
    examples = islice(_examples(np.random.default_rng(seed)), count)
    return tuple(np.array(column, np.float16) for column in zip(*examples, strict=True))


def _examples(rng: Generator) -> Iterator[Arrays]:
    while True:
        # Histories of 8 to 8,000 steps, and most often of some hundreds.
        steps = int(45 * 400 ** rng.triangular(0, 0.7, 1))
        series = simulate(rng, steps)
        for origin in _origins(rng, series):
            if example := _example(rng, series, origin):
                yield example


def _origins(rng: Generator, series: Series) -> list[int]:
    """Some at random, and some soon after a surprise, since those are rare and matter most.

    Whether an origin is chosen depends only on the readings before it. Otherwise the network would
    learn wrong odds.
    """
    steps = len(series.truth)
    first, last = int(_EARLIEST * steps), min(int(_LATEST * steps), series.in_service)
    origins = [first, *(int(steps * log_uniform(rng, _EARLIEST, _LATEST)) for _ in range(2))]
    changes = np.nan_to_num(np.abs(np.diff(series.readings[:last])))
    usual = changes.cumsum() / np.arange(1, last)
    for start, longest in ((first, 12), (rng.integers(first, int(_LATEST * steps)), steps / 50)):
        surprises = np.flatnonzero(changes[start:] > log_uniform(rng, 5, 20) * usual[start:])
        if len(surprises):
            origins.append(start + surprises[0] + 1 + int(log_uniform(rng, 1, longest + 2)))
    # A move of several steps is the hardest to judge: it may be about to end, or be a runaway.
    quick = changes[first:] > 4 * usual[first:]
    for end in first + 4 + np.flatnonzero(quick[:-2] & quick[1:-1] & quick[2:])[:1]:
        origins += (end + rng.integers([0, 2, 4, 6], [2, 4, 6, 14])).tolist()
    return [origin for origin in origins if origin <= last]


def _example(rng: Generator, series: Series, origin: int) -> Arrays | None:
    seen = np.flatnonzero(~np.isnan(series.readings[:origin]))
    if len(seen) < 3 or seen[-1] != origin - 1:
        return None
    history: Floats = series.readings[seen[0] : origin]
    future = series.truth[origin:]
    # A forecast does not always know the cycle's length.
    if series.day > 1 and happens(rng, 0.85):
        cycles = Cycles.of(history, (series.day, 7 * series.day))
        history = history - cycles.at(np.arange(1 - len(history), 1))
        future = future - cycles.at(np.arange(1, len(future) + 1))
    view = View.of(history, series.wears)
    if abs(view.unit) < 1e-9:
        return None
    outline, known = outline_of((future - view.centre) / view.unit, len(history))
    is_known = (np.arange(len(MULTIPLES)) < known).astype(np.float32)
    return view.bins, view.facts, view.spans, np.arcsinh(outline / view.spans), is_known
