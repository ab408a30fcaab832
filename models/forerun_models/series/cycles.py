"""Finding every cycle of a series, whether or not it is a whole number of steps long."""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.series.gaps import period_of_gaps

# These bound the time: the steps that are searched, and the spectral lines that are found.
_NEWEST_CELLS, _MOST_LINES = 20_000, 16
# The most cycles that a user is told of.
_MOST_TOLD = 6
# A cycle must repeat this often in the readings. A guess.
_FEWEST_CYCLES = 4
# A peak must have this many times the median power of its `_NEIGHBOURS` on each side.
# Noise alone seldom gets that far. Both are guesses.
_LEAST_PROMINENCE, _NEIGHBOURS = 28.0, 20
# Zero-pad the spectrum to this many times its length, to place a peak between frequencies.
_PADDING = 8


def find_periods(values: Floats, calendar: tuple[int, ...] = ()) -> list[float]:
    """The periods in steps of the sharp lines in the spectrum of `values`, most prominent first.

    Each line is taken out before the next is looked for, which separates close ones such as the
    tides of the moon and the sun. One near a harmonic of a period in `calendar` is taken to be it.
    """
    values = values[-_NEWEST_CELLS:]
    cells, count = np.flatnonzero(~np.isnan(values)), len(values)
    if len(cells) < 8 * _FEWEST_CYCLES or not np.ptp(values[cells]):
        return []
    readings = (values[cells] - values[cells].mean()) / values[cells].std()
    columns = [np.ones(len(cells)), cells / count]
    taper, frequencies = np.hanning(count + 2)[1:-1], list[float]()
    while len(frequencies) < _MOST_LINES:
        basis, rest = np.column_stack(columns), np.zeros(count)
        rest[cells] = readings - basis @ np.linalg.lstsq(basis, readings, rcond=1e-6)[0]
        power = np.abs(np.fft.rfft(rest * taper, _PADDING * count)) ** 2
        prominence = power / (_background(power) + 1e-8 * count)
        prominence[: _FEWEST_CYCLES * _PADDING] = 0
        for known in frequencies:
            at = round(known * _PADDING * count)
            prominence[max(at - _PADDING, 0) : at + _PADDING] = 0
        # Of the peaks that stand out, the strongest: a weak one may be only its side lobe.
        peak = int(np.argmax(power * (prominence > _LEAST_PROMINENCE)))
        if prominence[peak] <= _LEAST_PROMINENCE:
            break
        frequency = _snapped(_refined(power, peak) / (_PADDING * count), calendar, count)
        frequencies.append(frequency)
        columns += [wave(2 * np.pi * frequency * cells) for wave in (np.cos, np.sin)]
    return [1 / frequency for frequency in dict.fromkeys(frequencies)]


def common_periods(series: list[Floats], calendar: tuple[int, ...]) -> list[float]:
    """Those that a third of the series have, as the one with the most of them has them."""
    found = [find_periods(row, calendar) for row in series]
    others = [np.array(own) for own in found if own]
    return [
        period
        for period in max(found, key=len)
        if 3 * sum(np.abs(own / period - 1).min() < 0.01 for own in others) >= len(series)
    ]


def main_periods(values: Floats, season: int, calendar: tuple[int, ...]) -> list[float]:
    """The few cycles to tell a user of, without the harmonics that give them their shape."""
    values = values[-_NEWEST_CELLS:]
    # Where part of each cycle has no readings, its harmonics cannot be told from other cycles.
    if season > 1 and season == period_of_gaps(values):
        return [float(season)]
    cells, kept = np.flatnonzero(~np.isnan(values)), list[float]()
    lines = np.array(find_periods(values, calendar))
    angles = 2 * np.pi * cells[:, None] / lines
    basis = np.column_stack(
        [np.cos(angles), np.sin(angles), np.ones(len(cells)), cells / len(values)]
    )
    fitted = np.linalg.lstsq(basis, values[cells] - values[cells].mean(), rcond=1e-3)[0]
    sizes = np.hypot(*fitted[:-2].reshape(2, -1))
    strong = lines[sizes > 0.15 * max(sizes.max(initial=0), values[cells].std())].tolist()
    for period in [*strong, season] if season > 1 else strong:
        turns = np.array(kept) / period
        near = abs(turns - turns.round()) < (0.05 if period == season else 0.002) * turns
        if not (near & (turns > 0.9)).any():
            kept.append(round(period, 2))
    return kept[:_MOST_TOLD]


def _background(power: Floats) -> Floats:
    """The running median, over as many frequencies on each side as there are."""
    coarse = power[::_PADDING]
    at = np.unique(np.geomspace(2, len(coarse) - 1, 200).astype(np.int64))
    reach = np.minimum(np.maximum(_NEIGHBOURS, at // 20), at - 1)
    spans = [
        np.sort(coarse[i - r : i + r + 1]) for i, r in zip(at.tolist(), reach.tolist(), strict=True)
    ]
    medians = [(span[len(span) // 2] + span[(len(span) - 1) // 2]) / 2 for span in spans]
    background: Floats = np.interp(np.arange(len(power)), at * _PADDING, medians)
    return background


def _refined(power: Floats, peak: int) -> float:
    """The top of a parabola through the peak and its neighbours."""
    if peak == len(power) - 1:
        return peak
    left, top, right = np.log(power[peak - 1 : peak + 2] + 1e-300)
    return peak + float(np.clip((right - left) / (2 * max(2 * top - left - right, 1e-12)), -1, 1))


def _snapped(frequency: float, calendar: tuple[int, ...], count: int) -> float:
    for period in calendar:
        harmonic = round(frequency * period)
        if harmonic and 2 * period < count and abs(frequency - harmonic / period) < 0.25 / count:
            return harmonic / period
    return frequency
