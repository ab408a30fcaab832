"""Whole paths from the drift network: its outlines, with the steps between the knots filled in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.drift.cycles import Cycles
from forerun_models.drift.network import Singles, outlines
from forerun_models.drift.outlines import MULTIPLES, knots
from forerun_models.drift.views import View
from forerun_models.transforms.outliers import training_shifts, training_spikes

# These bound the time and the memory: the outlines that are made in one pass, and the versions of
# the detail that the paths share.
_OUTLINES_PER_PASS, _DETAILS = 10_000, 100
_KNOT_RATIO = float(MULTIPLES[-1] / MULTIPLES[-2])
_GOLDEN, _TINY = 0.6180339887, 1e-30


@dataclass(frozen=True)
class Request:
    """`history` has NaN in its gaps, and ends on a reading. `periods` are the lengths of the cycles
    that it may have, the main one first. Paths are wanted for `horizon` steps."""

    history: Floats
    periods: tuple[int, ...]
    wears: bool
    horizon: int


def drift_paths(requests: Iterable[Request], count: int) -> Iterator[Floats]:
    """(count, horizon) for each. More paths, or longer ones, leave the first as they were."""
    waiting = iter(requests)
    while batch := list(islice(waiting, max(_OUTLINES_PER_PASS // count, 1))):
        views, cycles = zip(*map(_prepared, batch), strict=True)
        for request, view, cycle, outline in zip(
            batch, views, cycles, outlines(views, count), strict=True
        ):
            filled = _filled_in(outline, view.filled, request.horizon, request.periods[0])
            paths = np.multiply(filled, view.unit, dtype=np.float64)
            paths += view.centre + cycle.at(np.arange(1, request.horizon + 1))[:, None]
            yield paths.T


def _prepared(request: Request) -> tuple[View, Cycles]:
    history = request.history[np.isnan(request.history).argmin() :]
    if len(history) == 1:
        history = history.repeat(2)
    cycles = Cycles(())
    if max(request.periods) > 1:
        # A spike or a jump that dwarfs the cycle would hide it, or pass for a part of it.
        calm = np.where(training_spikes(history), np.nan, history)
        cycles = Cycles.of(calm + training_shifts(calm), request.periods)
    return View.of(history - cycles.at(np.arange(1 - len(history), 1)), request.wears), cycles


def _filled_in(outline: Floats, history: Floats, horizon: int, period: int) -> Singles:
    """(horizon, count): straight lines between the levels, plus detail that reaches as far as the
    outline says. It goes from knot to knot, since a piece that fits the CPU's cache is quickest."""
    ends, figures = _reaching(outline.transpose(1, 0, 2), len(history), horizon)
    levels, above, below = figures.transpose(0, 2, 1).astype(np.float32, order="C")
    starts, columns = np.append(0, ends[:-1]), np.arange(len(outline))
    detail, versions = _detail(history, starts, ends, period), columns % _DETAILS
    highs = np.maximum.reduceat(detail, starts).clip(0)[:, versions]
    lows = -np.minimum.reduceat(detail, starts).clip(max=0)[:, versions]
    # Detail may shrink to fit, but only its peak grows, since a spike is no rise in noise.
    up, down = np.minimum(above, highs) / (highs + _TINY), np.minimum(below, lows) / (lows + _TINY)
    peaks, troughs = np.maximum(above - highs, 0), np.maximum(below - lows, 0)
    rises = np.diff(levels, axis=0, prepend=levels[:1])
    paths = np.empty((ends[-1], len(outline)), np.float32)
    for knot, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        piece, own = paths[start:end], detail[start:end]
        to_come = np.arange(end - start - 1, -1, -1, dtype=np.float32)[:, None] / (end - start)
        np.subtract(levels[knot], rises[knot] * to_come, out=piece)
        spread = own.take(versions, axis=1)
        piece += up[knot] * np.maximum(spread, 0) + down[knot] * np.minimum(spread, 0)
        piece[own.argmax(axis=0)[versions], columns] += peaks[knot]
        piece[own.argmin(axis=0)[versions], columns] -= troughs[knot]
    return paths[:horizon]


def _reaching(outline: Floats, length: int, horizon: int) -> tuple[Ints, Floats]:
    """The knots up to the first that reaches the `horizon`, and their outline (3, count, knots).

    Past the network's last knot, levels go on growing by the power of the distance that they grew
    by before it: 1 for a line, 0.5 for a walk, and 0 for a steady series.
    """
    ends = knots(length)
    if horizon > ends[-1]:
        levels, count = outline[0], int(np.log(horizon / ends[-1]) / np.log(_KNOT_RATIO)) + 1
        ratios = _KNOT_RATIO ** np.arange(1, count + 1)
        moves = levels[:, -1:] - levels[:, -4:-3]
        # The typical move in the last doubling of the distance, over that in the one before.
        sizes = np.median(np.abs(np.diff(levels[:, -7::3][:_DETAILS], axis=1)), axis=0) + 1e-9
        power = float(np.clip(np.log2(sizes[1] / sizes[0]), 0.01, 1))
        later = outline[..., -1:].repeat(count, axis=2)
        later[0] += moves * (ratios**power - 1) / (1 - 2**-power)
        ends = np.append(ends, np.ceil(ends[-1] * ratios).astype(np.int64))
        outline = np.concatenate([outline, later], axis=2)
    kept = np.flatnonzero(np.diff(ends, append=ends[-1] + 1))
    kept = kept[: ends[kept].searchsorted(horizon) + 1]
    return ends[kept], outline[..., kept]


def _detail(history: Floats, starts: Ints, ends: Ints, period: int) -> Singles:
    """(steps, versions). Between two knots it is a stretch of the history, less its straight line.

    Each stretch lies a whole number of periods back, so what is left of a cycle stays in phase.
    """
    period = period if 2 * period <= len(history) else 1
    usable, widths = len(history) // period * period, (ends - starts)[:, None]
    piece, steps = np.repeat(np.arange(len(ends)), ends - starts), np.arange(1, ends[-1] + 1)
    # Squared, so that the newer stretches are the likelier.
    places = (
        (np.arange(_DETAILS) + 0.5) * _GOLDEN * (1 + 2 * np.arange(len(ends)))[:, None] % 1
    ) ** 2
    room = np.maximum(usable - widths - period, 0)
    lags = np.ceil((ends[:, None] + places * room) / period).astype(np.int64) * period
    stretches = history[-1 - (lags[piece] - steps[:, None]) % usable]
    across = (steps - ((starts + ends + 1) / 2)[piece])[:, None]
    means = np.add.reduceat(stretches, starts) / widths
    slopes = np.add.reduceat(stretches * across, starts) / (widths**3 / 12)
    detail: Singles = (stretches - means[piece] - slopes[piece] * across).astype(np.float32)
    return detail
