"""Whole paths from the drift network: its outlines, with the steps between the knots filled in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import GOLDEN, Floats, Ints
from forerun_models.drift.cycles import Cycles
from forerun_models.drift.network import Singles, outlines
from forerun_models.drift.outlines import MULTIPLES, knots
from forerun_models.drift.views import View
from forerun_models.series.outliers import training_shifts, training_spikes

# The versions of the detail that the paths share. It bounds the time.
_DETAILS = 48
_KNOT_RATIO = float(MULTIPLES[-1] / MULTIPLES[-2])
_TINY = 1e-30


@dataclass(frozen=True)
class Request:
    """`history` has NaN in its gaps, and ends on a reading. `periods` are the lengths of the cycles
    that it may have, the main one first."""

    history: Floats
    periods: tuple[int, ...]
    wears: bool


def drift_paths(requests: Sequence[Request], count: int, horizon: int) -> Floats:
    """(requests, count, horizon). More paths, or longer ones, leave the first as they were."""
    views, cycles = zip(*map(_prepared, requests), strict=True)
    whole = -(-count // _DETAILS) * _DETAILS
    paths = np.empty((len(requests), count, horizon))
    for row, outline in enumerate(outlines(views, whole)):
        view, period = views[row], requests[row].periods[0]
        filled = _filled_in(outline, view.filled, horizon, period)[:count]
        np.multiply(filled, view.unit, out=paths[row], dtype=np.float64)
        paths[row] += view.centre + cycles[row].at(np.arange(1, horizon + 1))
    return paths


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
    """(count, horizon): straight lines between the levels, plus detail that reaches as far as the
    outline says."""
    ends, figures = _reaching(outline.transpose(1, 0, 2), len(history), horizon)
    levels, above, below = figures.astype(np.float32).reshape(3, -1, _DETAILS, len(ends))
    starts, steps = np.append(0, ends[:-1]), np.arange(ends[-1])
    knot = np.repeat(np.arange(len(ends)), ends - starts)
    # Multiplying by these matrices is the quickest way from a figure at each knot to each step.
    held = (knot == np.arange(len(ends))[:, None]).astype(np.float32)[:, :horizon]
    to_come = ((ends[knot] - 1 - steps) / (ends - starts)[knot]).astype(np.float32)[:horizon]
    lines = held * (1 - to_come) + np.vstack([held[1:], 0 * held[:1]]) * to_come
    lines[0] += held[0] * to_come
    paths: Singles = levels @ lines
    detail = _detail(history, starts, ends, period)
    for sign, reach in ((1, above), (-1, below)):
        side = np.maximum(sign * detail, 0)
        highs = np.maximum.reduceat(side, starts, axis=1)
        # Detail may shrink to fit, but only its peak grows, since a spike is no rise in noise.
        gains = (sign * np.minimum(reach, highs) / (highs + _TINY)) @ held
        gains *= side[:, :horizon]
        paths += gains
        peaks = np.minimum.reduceat(np.where(side == highs[:, knot], steps, ends[-1]), starts, 1)
        versions, pieces = np.nonzero(peaks < horizon)
        rest = sign * np.maximum(reach - highs, 0)
        paths[:, versions, peaks[versions, pieces]] += rest[:, versions, pieces]
    return paths.reshape(-1, horizon)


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
        sizes = np.median(np.abs(np.diff(levels[:_DETAILS, -7::3], axis=1)), axis=0) + 1e-9
        power = float(np.clip(np.log2(sizes[1] / sizes[0]), 0.01, 1))
        later = outline[..., -1:].repeat(count, axis=2)
        later[0] += moves * (ratios**power - 1) / (1 - 2**-power)
        ends = np.append(ends, np.ceil(ends[-1] * ratios).astype(np.int64))
        outline = np.concatenate([outline, later], axis=2)
    kept = np.flatnonzero(np.diff(ends, append=ends[-1] + 1))
    kept = kept[: ends[kept].searchsorted(horizon) + 1]
    return ends[kept], outline[..., kept]


def _detail(history: Floats, starts: Ints, ends: Ints, period: int) -> Singles:
    """(versions, steps). Between two knots it is a stretch of the history, less its straight line.

    Each stretch lies a whole number of periods back, so what is left of a cycle stays in phase.
    """
    period = period if 2 * period <= len(history) else 1
    usable, widths = len(history) // period * period, ends - starts
    steps, versions = np.arange(1, ends[-1] + 1), np.arange(_DETAILS)[:, None] + 0.5
    # Squared, so that the newer stretches are the likelier.
    places = (versions * GOLDEN * (1 + 2 * np.arange(len(ends))) % 1) ** 2
    room = np.maximum(usable - widths - period, 0)
    lags = np.ceil((ends + places * room) / period).astype(np.int64) * period
    # A stretch that is longer than the history goes round it again.
    repeated = np.resize(history[-usable:], usable + ends[-1]).astype(np.float32)
    stretches = repeated[((-1 - lags) % usable).repeat(widths, axis=1) + steps]
    across = (steps - ((starts + ends + 1) / 2).repeat(widths)).astype(np.float32)
    sizes = widths.astype(np.float32)
    stretches -= (np.add.reduceat(stretches, starts, axis=1) / sizes).repeat(widths, axis=1)
    slopes = np.add.reduceat(stretches * across, starts, axis=1) / (sizes**3 / 12)
    detail: Singles = stretches - slopes.repeat(widths, axis=1) * across
    return detail
