"""Reading values, quantiles, samples and the odds of limits from a distribution's paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.sizes import MAX_SAMPLED_VALUES
from forerun_models.transforms.kinds import Kind
from forerun_models.uncertainty.crossings import Limit
from forerun_models.uncertainty.distribution import Distribution
from forerun_models.uncertainty.drifting import GROUP, network_paths
from forerun_models.uncertainty.origins import Origins
from forerun_models.uncertainty.sources import SHARES

# The paths behind quantiles and odds. A very long horizon gets fewer, to bound the memory. Both are
# whole groups, and so whole numbers of mirrored pairs for each share.
PATHS, FEWEST_PATHS = 100 * SHARES, 16 * SHARES
# The paths say little of the outer 1% on each side. There, quantiles go on at least at the slope,
# in normal scores, that they have from the first of these levels to the second.
_TAIL = (0.9, 0.99)
# After unusual readings, the point forecast is kept between these levels of the paths.
_MIDDLE = (0.25, 0.75)
_SCORE = NormalDist().inv_cdf


@dataclass(frozen=True)
class Prediction:
    """`values` is (origins, steps), `quantiles` (levels, origins, steps), `samples` (origins,
    count, steps) and `chances` (limits, origins, steps)."""

    values: Floats
    quantiles: Floats
    samples: Floats
    chances: Floats


def predict(
    distribution: Distribution,
    origins: Origins,
    levels: Sequence[float],
    limits: Sequence[Sequence[Limit]] = (),
    samples: int = 0,
    skipped: Ints | None = None,
    most_paths: int = PATHS,
) -> Prediction:
    """`limits` has those of each origin, and `skipped` the first steps of each to leave out."""
    skipped = np.zeros(len(origins), np.int64) if skipped is None else skipped
    width, limit_count = origins.steps.shape[1] - skipped.max(), len(limits[0]) if limits else 0
    made = Prediction(
        np.empty((len(origins), width)),
        np.empty((len(levels), len(origins), width)),
        np.empty((len(origins), samples, width)),
        np.empty((limit_count, len(origins), width)),
    )
    fitting = MAX_SAMPLED_VALUES // int(origins.steps.max()) // GROUP * GROUP
    count = min(max(fitting, FEWEST_PATHS), most_paths)
    # A gauge's quantiles need no paths of its own if all origins share their errors.
    is_gauge = np.array([history.kind.is_modelled_as_read for history in origins.histories])
    drifts = np.array([distribution.drifts(origins, row) for row in range(len(origins))])
    shared = is_gauge[origins.series] & distribution.is_unconditional & ~drifts
    drawn = max(count, -(-samples // GROUP) * GROUP)
    drift = network_paths(origins, np.flatnonzero(drifts).tolist(), distribution.scales, drawn)
    if shared.any():
        _from_shared_errors(distribution, origins, np.flatnonzero(shared), levels, count, made)
    for row in range(len(origins)) if limit_count or samples else np.flatnonzero(~shared).tolist():
        kind, shown = origins.history(row).kind, slice(skipped[row], skipped[row] + width)
        paths = distribution.paths(origins, row, drawn, next(drift) if drifts[row] else None)
        paths = origins.readings(row, paths)[:, shown]
        if not shared[row]:
            ordered = _ordered(paths[:count], kind)
            made.values[row] = kind.wrapped(_point(distribution, origins, row, shown, ordered))
            if kind.full_turn:
                paths = kind.near(paths, made.values[row])
                ordered = _ordered(paths[:count])
            bands = _quantiles(ordered, levels)
            made.quantiles[:, row] = _bounded(origins, row, bands, made.values[row])
        made.samples[row] = paths[:samples]
        if limit_count:
            steps = origins.steps[row, shown]
            reached = origins.reached(row, paths[:count], steps, distribution.scales.period)
            made.chances[:, row] = [limit.chance_by_step(reached) for limit in limits[row]]
    # The 0.5 quantile is the point forecast, so no other quantile may lie on its wrong side.
    for level, band in zip(levels, made.quantiles, strict=True):
        low, high = (made.values if level >= 0.5 else None), (made.values if level <= 0.5 else None)
        np.clip(band, low, high, out=band)
    return made


def _from_shared_errors(
    distribution: Distribution,
    origins: Origins,
    rows: Ints,
    levels: Sequence[float],
    count: int,
    made: Prediction,
) -> None:
    width = made.values.shape[1]
    for first in np.unique(origins.steps[rows, 0]):
        own = rows[origins.steps[rows, 0] == first]
        bands = np.zeros((len(levels) + 1, 1, width))
        if levels or distribution.by_median:
            offsets = distribution.offsets(origins.steps[own[0], :width], count)
            bands[:, 0] = quantiles_of(offsets, [*levels, 0.5])
            bands[-1] *= distribution.by_median
        bands = origins.centre[own, :width] + origins.scale[own, :width] * bands
        bands = np.minimum(np.maximum(bands, origins.floor[own, None]), origins.ceiling[own, None])
        made.quantiles[:, own], made.values[own] = bands[:-1], bands[-1]


def _point(
    distribution: Distribution, origins: Origins, row: int, shown: slice, ordered: Floats
) -> Floats:
    """The point forecast: the strategy's own, or the median of the `ordered` paths."""
    own = origins.readings(row, origins.centre[row])[shown]
    low, median, high = _quantiles(ordered, (_MIDDLE[0], 0.5, _MIDDLE[1]))
    has_drift = distribution.drift_shares(origins, row).any()
    if has_drift and not origins.usual[row]:
        # The strategy follows a jump more exactly than the network, whose paths these are.
        return own.clip(low, high)
    by_median = has_drift or distribution.by_median or origins.history(row).kind.name == "counter"
    is_far = origins.steps[row, shown] > distribution.scales.horizon
    return np.where(by_median | (is_far & distribution.follows_drift_at(origins, row)), median, own)


def _ordered(paths: Floats, kind: Kind | None = None) -> Floats:
    """Sorted at each step. Those of an angle are first put on the arc around their mean."""
    if kind and kind.full_turn:
        paths = kind.near(paths, kind.mean(paths))
    # A sort is quickest along values that lie together in memory.
    by_step = np.array(paths.T, order="C")
    by_step.sort()
    return by_step.T


def _bounded(origins: Origins, row: int, bands: Floats, values: Floats) -> Floats:
    """Quantiles in the far tails are extrapolated, and may pass what no path does."""
    kind = origins.history(row).kind
    if kind.name == "counter":
        rising = np.maximum.accumulate(np.maximum(bands, origins.total[row]), axis=1)
        return rising.clip(origins.low[row], origins.high[row])
    if kind.full_turn:
        return bands.clip(values - kind.turn / 2, values + kind.turn / 2)
    return origins.readings(row, bands)


def quantiles_of(paths: Floats, levels: Sequence[float]) -> Floats:
    """Of `paths` (count, steps), as (levels, steps). A higher level is never lower."""
    return _quantiles(_ordered(paths), levels)


def _quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    def at(level: float) -> Floats:
        place = min(max(level * len(ordered) - 0.5, 0), len(ordered) - 1)
        low, high = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)]
        between: Floats = np.minimum(low + (place % 1) * (high - low), high)
        return between

    bands = np.empty((len(levels), ordered.shape[1]))
    for band, level in zip(bands, levels, strict=True):
        band[:] = at(level)
        if abs(level - 0.5) > _TAIL[1] - 0.5:
            inner, outer = (at(each if level > 0.5 else 1 - each) for each in _TAIL)
            beyond = (abs(_SCORE(level)) - _SCORE(_TAIL[1])) / (_SCORE(_TAIL[1]) - _SCORE(_TAIL[0]))
            further = np.maximum if level > 0.5 else np.minimum
            further(band, outer + beyond * (outer - inner), out=band)
    return bands
