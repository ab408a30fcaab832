"""Whole paths from the drift network: its outlines, with the steps between the knots filled in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.drift.cycles import Cycles
from forerun_models.drift.network import outlines
from forerun_models.drift.outlines import MULTIPLES, knots
from forerun_models.drift.views import View
from forerun_models.transforms.outliers import training_shifts, training_spikes

# These bound the time and the memory: the outlines that are made in one pass, and the versions of
# the detail that the paths share.
_OUTLINES_PER_PASS, _DETAILS = 10_000, 100
_KNOT_RATIO = float(MULTIPLES[-1] / MULTIPLES[-2])
_GOLDEN = 0.6180339887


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
            paths = _filled_in(outline, view.filled, request.horizon, request.periods[0])
            paths *= view.unit
            paths += view.centre + cycle.at(np.arange(1, request.horizon + 1))
            yield paths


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


def _filled_in(outline: Floats, history: Floats, horizon: int, period: int) -> Floats:
    """Straight lines between the levels, plus detail that reaches as far as the outline says."""
    ends, (levels, above, below) = _reaching(outline.transpose(1, 0, 2), len(history), horizon)
    starts = np.append(0, ends[:-1])
    piece = np.repeat(np.arange(len(ends)), ends - starts)[:horizon]
    to_come = (ends[piece] - 1 - np.arange(horizon)) / (ends - starts)[piece]
    paths = levels[:, piece] - np.diff(levels, prepend=levels[:, :1])[:, piece] * to_come
    detail = _detail(history, starts, ends, period)
    rows = np.arange(len(paths))
    versions = rows % _DETAILS
    for sign, reach in ((1, above), (-1, below)):
        side = np.maximum(sign * detail, 0)
        peaks = np.column_stack(
            [a + side[:, a:b].argmax(1) for a, b in zip(starts, ends, strict=True)]
        )
        sizes = np.take_along_axis(side, peaks, 1)[versions]
        # Detail may shrink to fit, but only its peak grows, since a spike is no rise in noise.
        factors = sign * np.minimum(reach, sizes) / (sizes + 1e-300)
        paths += factors[:, piece] * side[versions, :horizon]
        row, knot = np.nonzero(peaks[versions] < horizon)
        paths[row, peaks[versions[row], knot]] += sign * np.maximum(reach - sizes, 0)[row, knot]
    filled: Floats = paths
    return filled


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


def _detail(history: Floats, starts: Ints, ends: Ints, period: int) -> Floats:
    """(versions, steps). Between two knots it is a stretch of the history, less its straight line.

    Each stretch lies a whole number of periods back, so what is left of a cycle stays in phase.
    """
    period = period if 2 * period <= len(history) else 1
    usable, widths = len(history) // period * period, ends - starts
    piece, steps = np.repeat(np.arange(len(ends)), widths), np.arange(1, ends[-1] + 1)
    # Squared, so that the newer stretches are the likelier.
    places = (
        (np.arange(_DETAILS)[:, None] + 0.5) * _GOLDEN * (1 + 2 * np.arange(len(ends))) % 1
    ) ** 2
    lags = np.ceil((ends + places * np.maximum(usable - widths - period, 0)) / period) * period
    stretches = history[-1 - (lags.astype(np.int64)[:, piece] - steps) % usable]
    across = steps - ((starts + ends + 1) / 2)[piece]
    means = np.add.reduceat(stretches, starts, axis=1) / widths
    slopes = np.add.reduceat(stretches * across, starts, axis=1) / (widths**3 / 12)
    detail: Floats = stretches - means[:, piece] - slopes[:, piece] * across
    return detail
