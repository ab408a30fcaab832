"""The network's input: a history at three magnifications, free of its unit, level and sign."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forerun_models.base.arrays import Bools, Floats
from forerun_models.drift.outlines import MULTIPLES, knots, outline_of
from forerun_models.series.gaps import interpolated

# The bins of the whole history, of its last eighth, and of its last steps, which have one each.
BINS = (128, 64, 32)
# The knots at whose distance the history's changes are measured: each doubling, to half its length.
_LAGS = np.flatnonzero(MULTIPLES <= 0.5)[::3]
# The changes that are sampled at each of those, and the ranks among them that the network is told.
_SAMPLED, _RANKS = 100, [5, 25, 50, 74, 94]
# The knots of the history's own outline, which runs back from its last reading.
_PAST_KNOTS = int((MULTIPLES < 0.9).sum())
# The numbers that describe one bin, and those that describe the whole history.
BIN_FEATURES, FACTS = 8, 4 + (1 + len(_RANKS)) * len(_LAGS) + 5 * _PAST_KNOTS
# The fine unit is at least this share of the coarse one, since readings may have no noise at all.
_FINEST = 0.003
# No span is wider than this. Examples are kept in half precision, which a wider one may overflow.
_WIDEST = 10_000

_MAGNIFICATIONS = [slice(end - bins, end) for bins, end in zip(BINS, np.cumsum(BINS), strict=True)]
_BINS_TO_END = np.concatenate([np.arange(bins)[::-1] for bins in BINS])
_BIN_BEFORE = np.arange(sum(BINS)) - np.concatenate([np.arange(bins) > 0 for bins in BINS])


@dataclass(frozen=True)
class View:
    """A reading is `centre + unit * value`. The unit's sign makes the history a rising one.

    `bins` is (all bins, `BIN_FEATURES`), and `filled` is the history as values, with no gap. A
    history that never changed has a unit of 0. `spans` has, for each knot, how far the values
    usually move over its distance. The network gives its outline in those, so that a line or a walk
    is the same few numbers at every knot.
    """

    bins: NDArray[np.float32]
    facts: NDArray[np.float32]
    filled: Floats
    spans: Floats
    centre: float
    unit: float

    @classmethod
    def of(cls, history: Floats, wears: bool) -> "View":
        """`history` begins and ends on a reading, and has two at least."""
        seen = ~np.isnan(history)
        readings = history[seen]
        centre = _quantile(readings[-5:], 0.5)
        distances = np.abs(readings - centre)
        coarse = _quantile(distances, 0.9) + 0.1 * distances.mean()
        recent = readings[-max(len(readings) // 4, 12) :]
        changes = np.abs(recent[1:] - recent[:-1])
        fine = max(_quantile(changes, 0.6), _FINEST * coarse)
        unit = fine if readings.mean() <= centre else -fine
        filled = (interpolated(history) - centre) / (unit or 1)
        ratio, rough = (coarse / fine, changes.mean() / fine) if fine else (1, 0)
        facts = [np.log(len(history) / 300) / 2, np.log(ratio / 10) / 2, np.arcsinh(rough), wears]
        spans = _spans(moves := _moves(filled))
        usual = np.sort(moves)[:, _RANKS] / spans[_LAGS, None]
        past = (outline_of(filled[-2::-1], len(history))[0] / spans)[:, :_PAST_KNOTS]
        sizes = np.log(spans[_LAGS] / ratio) / 2
        joined = np.concatenate([facts, sizes, _tamed(np.append(usual, past))])
        return cls(
            _features(filled, seen, ratio), joined.astype(np.float32), filled, spans, centre, unit
        )


def _quantile(values: Floats, level: float) -> float:
    place = int(level * len(values))
    return float(np.partition(values, place)[place])


def _moves(values: Floats) -> Floats:
    """(lags, sampled): changes over the distance of each of `_LAGS`, from all over the history."""
    lags = knots(len(values))[_LAGS, None]
    starts = np.arange(_SAMPLED) * (len(values) - lags) // _SAMPLED
    moves: Floats = values[starts + lags] - values[starts]
    return moves


def _spans(moves: Floats) -> Floats:
    """Half of the change that a fifth exceed. They never fall, so a cycle leaves no dip."""
    sizes = np.sort(np.abs(moves))[:, 4 * _SAMPLED // 5] / 2
    logs = np.log(np.maximum.accumulate(sizes.clip(1, _WIDEST)))
    return np.exp(np.interp(np.arange(len(MULTIPLES)), _LAGS, logs))


def _tamed(values: Floats) -> NDArray[np.float32]:
    """Through asinh, which keeps small differences and shrinks wild ones."""
    return (np.arcsinh(values.clip(-1e9, 1e9).astype(np.float32)) / 2).astype(np.float32)


def _features(values: Floats, seen: Bools, coarse: float) -> NDArray[np.float32]:
    count = len(values)
    widths = np.repeat([count / BINS[0], max(count / 8, 2) / BINS[1], 1], BINS)
    edges = count - widths * np.array([_BINS_TO_END + 1, _BINS_TO_END])
    steps, sums = np.arange(count + 1.0), np.zeros((2, count + 1))
    sums[:, 1:] = values.cumsum(), seen.cumsum()
    (begun, ended), counted = (np.interp(edges, steps, own) for own in sums)
    # A bin that is narrower than a step takes its value from the line between two readings.
    means = np.where(widths > 1, (ended - begun) / widths, np.interp(edges[1], steps[1:], values))
    starts = np.maximum(edges[0], 0).astype(np.int64)
    highs, lows = np.empty((2, len(means)))
    for own in _MAGNIFICATIONS:
        highs[own] = np.maximum.reduceat(values, starts[own])
        lows[own] = np.minimum.reduceat(values, starts[own])
    changes = means - means[_BIN_BEFORE]
    columns = np.array([means, highs, lows, means, highs - means, means - lows, 5 * changes, means])
    columns[:3] *= 8 / coarse
    features = _tamed(columns)
    features[-1] = 1 - (counted[1] - counted[0]) / widths
    return features.T.astype(np.float32, copy=False)
