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
    shown: Ints | None = None,
    most_paths: int = PATHS,
) -> Prediction:
    """`limits` has those of each origin. `shown` (origins, steps) picks the steps to return."""
    if shown is None:
        shown = np.broadcast_to(np.arange(origins.steps.shape[1]), origins.steps.shape)
    limit_count = len(limits[0]) if limits else 0
    made = Prediction(
        np.empty(shown.shape),
        np.empty((len(levels), *shown.shape)),
        np.empty((len(origins), samples, shown.shape[1])),
        np.empty((limit_count, *shown.shape)),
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
        kind = origins.history(row).kind
        paths = distribution.paths(origins, row, drawn, next(drift) if drifts[row] else None)
        paths = origins.readings(row, paths)[:, shown[row]]
        if not shared[row]:
            centre = origins.readings(row, origins.centre[row])[shown[row]]
            everywhere = distribution.by_median or kind.name == "counter"
            shares = distribution.drift_shares(origins, row)
            if shares.any() and not origins.usual[row]:
                # The strategy follows a jump more exactly than the network, whose paths these are.
                centre = centre.clip(*quantiles_of(paths[:count], _MIDDLE))
            elif everywhere or shares.any():
                centre = _median(paths[:count], kind)
            elif drifts[row] and distribution.follows_drift_at(origins, row):
                far = origins.steps[row, shown[row]] > distribution.scales.horizon
                centre[far] = _median(paths[:count, far], kind)
            made.values[row] = kind.wrapped(centre)
            paths = kind.near(paths, made.values[row])
            bands = _bounded(origins, row, quantiles_of(paths[:count], levels), made.values[row])
            made.quantiles[:, row] = bands
        made.samples[row] = paths[:samples]
        if limit_count:
            steps = origins.steps[row, shown[row]]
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


def _median(paths: Floats, kind: Kind) -> Floats:
    """At each step. An angle's is taken on the arc around the paths' mean direction."""
    if kind.full_turn:
        paths = kind.near(paths, kind.mean(paths))
    median: Floats = quantiles_of(paths, [0.5])[0]
    return median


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
    ordered = np.sort(paths.T, axis=1).T

    def at(level: float) -> Floats:
        place = min(max(level * len(ordered) - 0.5, 0), len(ordered) - 1)
        low, high = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)]
        between: Floats = np.minimum(low + (place % 1) * (high - low), high)
        return between

    bands = np.empty((len(levels), paths.shape[1]))
    for band, level in zip(bands, levels, strict=True):
        band[:] = at(level)
        if abs(level - 0.5) > _TAIL[1] - 0.5:
            inner, outer = (at(each if level > 0.5 else 1 - each) for each in _TAIL)
            beyond = (abs(_SCORE(level)) - _SCORE(_TAIL[1])) / (_SCORE(_TAIL[1]) - _SCORE(_TAIL[0]))
            further = np.maximum if level > 0.5 else np.minimum
            further(band, outer + beyond * (outer - inner), out=band)
    return bands
