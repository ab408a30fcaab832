"""Finding the cycle of a series."""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.base.sizes import MAX_SEASON
from forerun_models.series.gaps import period_of_gaps

# A season must fit this often in the readings.
_FEWEST_CYCLES = 2
# A dip in the variogram must be this share below its flanks, on top of what chance gives. A guess.
_LEAST_DEPTH = 0.15
# With readings in more than this share of the steps, regular gaps hide no lag. A guess.
_MOSTLY_SEEN = 0.7
# These bound the time: the steps that are searched, and the series of a fleet that are.
_NEWEST_CELLS, _SAMPLED_SERIES = 4 * MAX_SEASON, 60


def find_season(values: Floats, periods: tuple[int, ...] = ()) -> int:
    """The length in steps of the main cycle of `values` (NaN is missing), or 1 if there is none.

    Readings a season apart differ less than readings half a season apart, so a season is a dip in
    the variogram. The shortest dip that is nearly as deep as the deepest wins, since every multiple
    of a season dips too. One within 3% of a calendar period in `periods` is taken to be it.
    """
    values = values[-_NEWEST_CELLS:]
    seen = ~np.isnan(values)
    longest = min(int(seen.sum()) // _FEWEST_CYCLES, MAX_SEASON)
    # Gaps that take much of every day hide the dip at a day, and make a false one where dawn pairs
    # with dusk. Their own period is then the season, unless a far shorter cycle shows between them.
    silences = period_of_gaps(values) if seen.mean() < _MOSTLY_SEEN else 0
    if 0 < silences <= MAX_SEASON:
        season = _first_dip(values, min(longest, int(silences * seen.mean() / 3)))
        season = season if season > 1 else silences
    else:
        season = _first_dip(values, longest)
    return next((period for period in periods if abs(period - season) <= 0.03 * period), season)


def _first_dip(values: Floats, longest: int) -> int:
    if longest < 2:
        return 1
    seen = ~np.isnan(values)
    variogram = _variogram(values, min(2 * longest + 1, len(values) - 1))
    lags = np.arange(2, longest + 1)
    # Against the mean of both flanks, so that the steady rise of a drifting series cancels.
    half = lags // 2
    flanks = (variogram[lags - half] + variogram[lags + half]) / 2
    depth = 1 - variogram[lags] / np.maximum(flanks, 1e-12)
    # Chance dips deepen as fewer cycles fit in the data.
    chance = np.minimum(_LEAST_DEPTH + 4 / np.sqrt(seen.sum()) + 1.5 * lags / seen.sum(), 0.93)
    real = (depth > chance) & (flanks > 1e-9)
    if not real.any():
        return 1
    first = int(lags[real & (depth >= 0.75 * depth[real].max())][0])
    length = float(_lowest(variogram, first, min(first + first // 3, longest)))
    # Refine the length from the dips at its multiples. Noise moves the bottom of a wide dip, and
    # that error is then divided by the number of cycles.
    for cycles in (2, 4, 8, 16):
        if length >= 12 and (cycles + 0.25) * length <= longest:
            bottom = _lowest(variogram, int((cycles - 0.1) * length), int((cycles + 0.1) * length))
            # Keep the refinement only if it stays in the first dip. If the cycle's length
            # wanders, its multiples are no guide.
            if variogram[round(bottom / cycles)] <= 1.1 * variogram[round(length)]:
                length = bottom / cycles
    return round(length)


def common_season(series: list[Floats], periods: tuple[int, ...] = ()) -> int:
    """The cycle that most of them have, if a third of them have one."""
    found = np.array(
        [find_season(row, periods) for row in series[:: -(-len(series) // _SAMPLED_SERIES)]]
    )
    cyclic = found[found > 1]
    if 3 * len(cyclic) < len(found):
        return 1
    # A series that repeats each week votes for the day too.
    options, counts = np.unique(cyclic, return_counts=True)
    return int(
        options[np.argmax(counts + (cyclic[:, None] % options == 0).sum(axis=0) * (options > 3))]
    )


def _lowest(variogram: Floats, first: int, last: int) -> int:
    return first + int(np.argmin(variogram[first : last + 1]))


def _variogram(values: Floats, longest: int) -> Floats:
    """The variance of the differences at each lag 0..longest, which no straight trend affects."""
    seen = ~np.isnan(values)
    cells = np.flatnonzero(seen)
    unit = (values[seen] - values[seen].min()) / (np.ptp(values[seen]) or 1.0)
    x = np.zeros(len(values))
    across = cells - cells.mean()
    x[seen] = unit - unit.mean() - across * (across @ unit) / (across @ across)
    size = 1 << (len(values) + longest).bit_length()
    mask, plain, squares = (np.fft.rfft(a, size) for a in (seen.astype(np.float64), x, x * x))
    total = np.fft.irfft(2 * (squares * mask.conj()).real - 2 * np.abs(plain) ** 2, size)
    pairs = np.rint(np.fft.irfft(np.abs(mask) ** 2, size))[: longest + 1]
    known = np.flatnonzero(pairs > 0)
    mean = np.fft.irfft(2j * (plain * mask.conj()).imag, size)[known] / pairs[known]
    variances = total[known] / pairs[known] - mean**2
    variogram: Floats = np.interp(np.arange(longest + 1), known, variances)
    return np.maximum(variogram, 0.0)
