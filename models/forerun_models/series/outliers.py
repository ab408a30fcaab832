"""Spikes and sudden changes of level. Each function reads only the array that it is given.

Training data is judged against itself. A window to forecast from is judged against what was left of
the training data, so nothing that the model has learned from is ever removed.
"""

from itertools import pairwise

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, in_runs_longer_than, quantile, runs_of

# The constants here are guesses, which the tests of hard series hold in place.
# A jump that lasts for more readings than this is a new level, not a spike.
LONGEST_SPIKE = 3
# A spike lies more than this many usual ranges from the median.
_WILD_RANGES = 10
# Nothing is removed from fewer readings than this, because a spike cannot be told from the signal.
_FEWEST_TO_JUDGE = 8
# Up to this many changes of level are undone. More are normal behaviour, as of a machine that
# switches on and off.
_MOST_SHIFTS = 4
# Spikes recur if there are this many of about one size.
_RECURRING = 3


def training_spikes(values: Floats) -> Bools:
    """Rare readings that lie many usual ranges from the median.

    Kept are a change of level that still lasts, pulses that come at regular times, and repeated
    events on a flat baseline, such as rain, unless their size is absurd.
    """
    seen = ~np.isnan(values)
    readings, spikes = values[seen], np.zeros(len(values), dtype=np.bool_)
    if len(readings) < _FEWEST_TO_JUDGE:
        return spikes
    trim = int(_trimmed(len(readings)))
    low, high = np.partition(readings, [trim, -1 - trim])[[trim, -1 - trim]]
    median = quantile(readings, 0.5)
    size = np.abs(readings - median)
    wild = size > _WILD_RANGES * (high - low)
    starts, ends = runs_of(wild)
    if len(starts) >= 3 and (high == low or is_regular(np.flatnonzero(seen)[starts])):
        absurd = 1e4 * max(high - low, abs(median)) or np.inf
        wild &= size > min(absurd, 100 * np.median(size[wild]))
    if len(starts) and ends[-1] == len(readings) and ends[-1] - starts[-1] > LONGEST_SPIKE:
        wild[starts[-1] :] = False
    spikes[seen] = wild
    return spikes


def _trimmed(counts: Ints | int) -> Ints:
    """How many of so many readings, on each side, lie outside their usual range."""
    trimmed: Ints = np.minimum(np.maximum(LONGEST_SPIKE, counts // 50), (counts - 1) // 4)
    return trimmed


def lone_spikes(values: Floats) -> Bools:
    """The spikes that do not recur: fewer than a few others come within half of their size."""
    spikes = training_spikes(values)
    if not spikes.any():
        return spikes
    excess, starts = values - np.nanmedian(values), runs_of(spikes)[0]
    lone = spikes.copy()
    for side in (excess, -excess):
        peaks = np.sort(np.maximum.reduceat(np.where(spikes, side, 0), starts))
        if len(peaks) >= _RECURRING:
            lone &= ~((side > 0) & (side <= 2 * peaks[-_RECURRING]))
    return lone


def without_lone_spikes(rows: Floats) -> Floats:
    """`rows` (series, cells) with NaN in their place."""
    # Sorting all the rows at once shows that most have no reading far enough out to be a spike.
    ordered, counts = np.sort(rows), (~np.isnan(rows)).sum(axis=1)
    trims = _trimmed(counts)
    ranks = np.array([0 * trims, trims, counts - 1 - trims, counts - 1])
    least, low, high, most = ordered[np.arange(len(rows)), ranks]
    kept = rows.copy()
    for row in np.flatnonzero(most - least > _WILD_RANGES * (high - low)):
        kept[row, lone_spikes(rows[row])] = np.nan
    return kept


def is_regular(cells: Ints) -> bool:
    """Whether the cells are about a whole number of one period apart."""
    gaps = np.diff(cells)
    period = np.quantile(gaps, 0.5, method="lower")
    off = np.abs(gaps - period * np.maximum(np.rint(gaps / period), 1))
    return bool(np.mean(off <= 1 + 0.05 * period) >= 0.8)


def training_shifts(values: Floats) -> Floats:
    """What to add to each cell to bring it to the newest level, if the level jumped a few times."""
    changes = np.abs(np.diff(values[~np.isnan(values)]))
    if len(changes) < 4 * _FEWEST_TO_JUDGE:
        return np.zeros(len(values))
    usual = np.sort(changes)[-1 - _MOST_SHIFTS]
    return level_shifts(values, 4 * usual)


def is_calm(window: Floats, known_range: float, least_jump: float) -> bool:
    """A quick test that `window_spikes` and `level_shifts` would find nothing."""
    readings = window[~np.isnan(window)]
    changes = np.abs(readings[1:] - readings[:-1])
    return bool(
        changes.max(initial=0) <= least_jump and np.ptp(readings) <= _WILD_RANGES * known_range
    )


def window_spikes(window: Floats, known_range: float, least_jump: float) -> Bools:
    """Brief wild readings, and the newest readings if they jumped and are too few to believe."""
    seen = ~np.isnan(window)
    readings, spikes = window[seen], np.zeros(len(window), dtype=np.bool_)
    if len(readings) < _FEWEST_TO_JUDGE:
        return spikes
    low, median, high = (quantile(readings, level) for level in (0.2, 0.5, 0.8))
    wild = np.abs(readings - median) > _WILD_RANGES * max(known_range, high - low)
    spikes[seen] = wild & ~in_runs_longer_than(wild, LONGEST_SPIKE)
    cells = np.flatnonzero(seen & ~spikes)
    jumps = _jumps(cells, window[cells], least_jump)
    # A jump that soon returns is a spike. It was set aside while it was the newest, and stays so.
    for out, back in pairwise(jumps.tolist()):
        if (
            back - out <= LONGEST_SPIKE
            and abs(window[cells[back]] - window[cells[out - 1]]) < least_jump
        ):
            spikes[cells[out:back]] = abs(window[cells[out]] - median) > least_jump
    # Set the newest readings aside only if they jumped away from the median. A jump towards it
    # ends an excursion.
    # More jumps in a row than a spike lasts, all one way, are a drift that has just begun.
    newest = np.sign(np.diff(window[cells[-LONGEST_SPIKE - 2 :]])).sum()
    is_drift = (jumps >= len(cells) - LONGEST_SPIKE - 1).sum() == abs(newest) > LONGEST_SPIKE
    if len(jumps) and len(cells) - jumps[-1] <= LONGEST_SPIKE and not is_drift:
        before, after = np.abs(window[cells[jumps[-1] - 1 : jumps[-1] + 1]] - median)
        spikes[cells[jumps[-1] :]] = after > before
    return spikes


def level_shifts(values: Floats, least_jump: float) -> Floats:
    """What to add to each cell to undo the jumps after it.

    All zero unless that makes the series much narrower: a jump that dies away, or the reset of a
    sawtooth, is no change of level.
    """
    cells = np.flatnonzero(~np.isnan(values))
    readings, steps = values[cells], np.zeros(len(values))
    if not len(jumps := _jumps(cells, readings, least_jump)):
        return steps
    steps[cells[jumps] - 1] = readings[jumps] - readings[jumps - 1]
    for jump in jumps.tolist():
        # Leave a steady rise out of the jump, because the series would have risen in this step too.
        around = np.append(
            np.diff(readings[max(jump - 3, 0) : jump]), np.diff(readings[jump : jump + 3])
        )
        if (
            len(around) > 2
            and abs(np.sign(around).sum()) == len(around)
            and np.abs(around).max() < least_jump
        ):
            steps[cells[jump] - 1] -= np.median(around)
    shifts: Floats = np.cumsum(steps[::-1])[::-1]
    narrower = np.ptp(readings + shifts[cells]) < 0.6 * np.ptp(readings)
    return shifts if narrower else np.zeros(len(values))


def _jumps(cells: Ints, readings: Floats, least: float) -> Ints:
    """Indices of the readings that follow a jump. A longer gap excuses a larger change."""
    rates = np.abs(np.diff(readings)) / np.diff(cells)
    if len(rates) < _FEWEST_TO_JUDGE - 1:
        return np.empty(0, dtype=np.int64)
    # A jump must be large beside these readings' own changes too, because a model may be used on a
    # larger signal than it was trained on.
    return np.flatnonzero(rates > max(least, 6 * quantile(rates, 0.8))) + 1
