"""A meter that froze: its reading stood still, then made up for that in one jump."""

import numpy as np

from forerun.base.times import Floats, Ints

# The numbers below are guesses, which benchmarks/faults.py checks.
# The fewest repeats of a reading that are a freeze.
_FEWEST_REPEATS = 4
# The meter's pace is taken from as many readings on each side as it was frozen, and at least these.
_FEWEST_AROUND = 24
# The jump is this many times the size that one in `_RARE` of the other changes has. Otherwise it is
# the use after a rest.
_STANDS_OUT, _RARE = 2.5, 100
# At least this share of the readings around it moved. Otherwise the meter counts in bursts.
_MOVING_SHARE = 0.5
# The jump is within this factor of what the meter's pace would have added meanwhile.
_LIKE_PACE = 2.5
# The newest pauses that are judged. It only bounds time.
_MOST_JUDGED = 100


def find_freezes(times: Ints, values: Floats) -> list[tuple[int, int]]:
    """For each, oldest first, the indices of the last true reading and of the catch-up."""
    moved = np.flatnonzero(values[1:] != values[:-1])
    if not _FEWEST_AROUND <= len(moved) < len(values) - _FEWEST_REPEATS:
        return []
    changes = np.abs(values[moved + 1] - values[moved])
    after_pause = np.append(False, np.diff(moved) > _FEWEST_REPEATS)
    usual = np.sort(changes[~after_pause])
    large = usual[-1 - len(usual) // _RARE]
    suspects = np.flatnonzero(after_pause & (changes > _STANDS_OUT * large))[-_MOST_JUDGED:]
    spans = ((int(moved[each - 1]) + 1, int(moved[each]) + 1) for each in suspects)
    return [span for span in spans if _catches_up(times, values, *span)]


def _catches_up(times: Ints, values: Floats, begin: int, end: int) -> bool:
    reach = max(end - begin, _FEWEST_AROUND)
    sides = slice(max(begin - reach, 0), begin + 1), slice(end, end + reach + 1)
    changes = np.concatenate([np.diff(values[side]) for side in sides])
    lengths = np.concatenate([np.diff(times[side].astype(np.float64)) for side in sides])
    if np.mean(changes != 0) < _MOVING_SHARE:
        return False
    due = changes.sum() / lengths.sum() * (float(times[end]) - float(times[begin]))
    return bool(1 / _LIKE_PACE <= (values[end] - values[begin]) / due <= _LIKE_PACE)
