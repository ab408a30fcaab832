"""Choosing among candidates by their held-out errors, and scoring the choice without flattery.

`errors` is always (candidates, origins, horizon), with NaN where there is no reading.
"""

from collections.abc import Callable

import numpy as np

from forerun_models.base.arrays import Floats, Ints

# From errors to each candidate's weight.
Chooser = Callable[[Floats], Floats]
_STRETCHES, _PICKS, _PROBED = 3, 12, 4_000
# A candidate whose error is this share above the best one's counts 1/e as much.
_NEAR = 0.1
_LEAST_WEIGHT, _MOST_MEMBERS = 0.07, 6
_CORRECTION_BAR = 0.97


def mix(errors: Floats, floor: float) -> Floats:
    """Half by each candidate's own error, and half by how well they make up for one another.

    The second half is the greedy selection of Caruana et al. (2004), made apart on each third of
    the origins, so that one odd stretch cannot decide it. An error under `floor` is rounding.
    """
    sizes = np.nanmean(np.abs(errors), axis=(1, 2)) + floor
    alone = np.exp((1 - sizes / sizes.min()) / _NEAR)
    stretches = [part.reshape(len(part), -1) for part in np.array_split(errors, _STRETCHES, axis=1)]
    real = [part[:, ~np.isnan(part[0])] for part in stretches]
    together = np.mean([_greedy(part, floor) for part in real if part.size], axis=0)
    weights = (alone / alone.sum() + together) / 2
    # Each member costs time in every forecast.
    weights[np.argsort(-weights.round(6), kind="stable")[_MOST_MEMBERS:]] = 0
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    normalised: Floats = weights / weights.sum()
    return normalised


def _greedy(errors: Floats, floor: float) -> Floats:
    errors = errors[:, np.random.default_rng(0).permutation(errors.shape[1])[:_PROBED]]
    picks, total = np.zeros(len(errors)), np.zeros(errors.shape[1])
    for _ in range(_PICKS):
        best = np.maximum(np.abs(total + errors).mean(axis=1), floor).argmin()
        picks[best] += 1
        total += errors[best]
    return picks / _PICKS


def first_unless_beaten(errors: Floats, floor: float) -> Floats:
    """A later candidate must gain in both halves of the origins, so that chance cannot win."""
    halves = np.array(
        [np.nansum(np.abs(h), axis=(1, 2)) for h in np.array_split(errors, 2, axis=1)]
    )
    halves /= errors[0].size
    allowed = (halves < _CORRECTION_BAR * halves[:, :1] - floor).all(axis=0)
    best = np.where(allowed, halves.sum(axis=0), np.inf).argmin()
    weights: Floats = np.eye(len(errors))[best]
    return weights


def as_it_went(errors: Floats, origins: Ints, choose: Chooser, final: Floats) -> tuple[Floats, int]:
    """The choice's errors, (origins, horizon), and the first origin from which they are honest.

    The second and the last third of the origins are each forecast with weights that were chosen on
    readings before them. The first third has nothing before it, and gets the `final` weights.
    """
    combined: Floats = np.tensordot(final, errors, 1)
    if len(errors) == 1:
        return combined, 0
    targets = origins[:, None] + np.arange(1, errors.shape[2] + 1)
    first, second = len(origins) // 3, 2 * len(origins) // 3
    for begin, end in ((first, second), (second, len(origins))):
        known = np.where(targets[:begin] <= origins[begin], errors[:, :begin], np.nan)
        weights = np.eye(len(errors))[0] if np.isnan(known).all() else choose(known)
        combined[begin:end] = np.tensordot(weights, errors[:, begin:end], 1)
    return combined, first
