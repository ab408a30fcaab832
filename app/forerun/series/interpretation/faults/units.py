"""A change of unit: one jump, across which a known conversion makes the readings one series."""

import numpy as np

from forerun.base.times import Floats
from forerun.series.interpretation.faults.conversions import CONVERSIONS, Conversion

# The numbers below are guesses, which benchmarks/faults.py checks.
# The fewest readings before and after the jump, and the most on each side that are compared.
_FEWEST_BEFORE, FEWEST_AFTER, _COMPARED = 12, 4, 200
# The least ratio of the two readings at the jump.
_LEAST_RATIO = 1.5
# Once converted, the jump is at most this many times the readings' large changes.
_SEAM = 2
# That margin, as a share of the reading, is at most this times the squared logarithm of the jump's
# ratio. Real levels often jump threefold and seldom a thousandfold, so a small one must fit well.
_WIDEST_MARGIN = 0.03
# Once converted, the usual changes on the two sides are within this factor of each other.
_LIKE_CHANGES = 4


def find_unit_change(values: Floats) -> tuple[int, Conversion] | None:
    """The index of the first reading in the new unit, and what brings the earlier ones to it.

    A level that really jumps keeps the size of its changes, and one in a new unit does not.
    """
    if (at := _only_jump(values)) is None:
        return None
    before, after = values[max(at - _COMPARED, 0) : at], values[at : at + _COMPARED]
    old, new = np.abs(np.diff(before)), np.abs(np.diff(after))
    if not (old.any() and new.any()):
        return None
    (old_usual, old_large), (new_usual, new_large) = (
        np.quantile(changes[changes > 0], [0.5, 0.95]) for changes in (old, new)
    )
    grown = np.log(new_usual / old_usual)
    was, now = (side[side != 0] for side in (before, after))
    widest = _WIDEST_MARGIN * np.log(abs(now[0] / was[-1])) ** 2 * np.abs(now).mean()

    def fits(each: Conversion) -> bool:
        margin = _SEAM * max(each.factor * old_large, new_large)
        is_seamless = abs(after[0] - each(before[-1])) <= margin <= widest
        misfit = abs(grown - np.log(each.factor))
        return bool(is_seamless and misfit <= min(np.log(_LIKE_CHANGES), abs(grown)))

    def distance(each: Conversion) -> float:
        """At the seam and between the two sides' means, each in units of how far it may stray."""
        at_seam = abs(after[0] - each(before[-1])) / new_large
        return float(at_seam + abs(after.mean() - each(before.mean())) / after.std())

    fitting = list(filter(fits, CONVERSIONS))
    return (at, min(fitting, key=distance)) if fitting else None


def _only_jump(values: Floats) -> int | None:
    """Where the ratio of two readings is far beyond that of any others, spikes and zeros aside.

    Jumps that recur are a machine's states, such as on and off.
    """
    low, high = values.min(), values.max()
    if len(values) < _FEWEST_BEFORE + FEWEST_AFTER or 0 < high < _LEAST_RATIO * low:
        return None
    if len(places := np.flatnonzero(values)) < _FEWEST_BEFORE + FEWEST_AFTER:
        return None
    sizes = np.abs(values[places])
    first, second, third = sizes[:-2], sizes[1:-1], sizes[2:]
    medians = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
    jumps = np.abs(np.diff(np.log(medians)))
    largest = int(jumps.argmax())
    if jumps[largest] < np.log(_LEAST_RATIO) or (jumps > jumps[largest] / 2).sum() > 1:
        return None
    at = int(places[largest + 2])
    return at if _FEWEST_BEFORE <= at <= len(values) - FEWEST_AFTER else None
