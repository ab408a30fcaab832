"""Carrying fitted curves into the future, with doubt about level, slope and curvature."""

from statistics import NormalDist

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.uncertainty.drift.decomposition import interpolated, moving_average
from forerun_models.uncertainty.drift.posterior import Posterior, slope_of
from forerun_models.uncertainty.drift.quasi_random import normal, normal_table, uniform

# Paths are computed at these steps, and are straight between them.
_KNOTS = np.append(0.0, np.unique(np.rint(1.2 ** np.arange(56))))
# What follows is in units of a curve's age, and was tuned on the wear benchmark's simulated parts.
# The logarithm of the slope grows or shrinks at a random rate of this size, beside its fitted one.
_GROWTH_DOUBT = 0.5
# This share of the paths meets a knee, where wear speeds up, within this time. The slope then gains
# about this multiple of the mean slope so far in each unit of time.
_KNEE_SHARE, _KNEE_WITHIN, _KNEE_GAIN = 0.42, 0.1, 20.0
# It goes on gaining for this time.
_KNEE_LASTS = 0.25
# Both rates fade over this time, so that no path explodes or stops for good.
_FADING = 1.0
# And it wanders at random by this much.
_WANDER = 0.3
# The slope changes by at most this factor's logarithm.
_MOST_GROWTH = 2.0
# The logarithm of its size is unsure by this much.
_NOISE_DOUBT = 0.3
# The noise comes from this share of the newest readings, and from at least this many.
_NOISE_SHARE, _FEWEST_RESIDUALS = 0.3, 30


def continued(
    posterior: Posterior, rows: Ints, history: Floats, steps: Ints, may_wear: bool
) -> Floats:
    """A path along the curve in each of `rows`: (rows, steps), in the units of `history`."""
    count, age, growth = len(rows), posterior.age[rows].clip(1), posterior.growth[rows]
    level, move = _drawn(posterior, rows)
    times = _KNOTS / age[:, None]
    fading, spans = -_FADING * np.expm1(-times / _FADING), np.log1p(times)
    chance = _GROWTH_DOUBT * normal(count, 3)[:, None] * fading + _WANDER * _walk(count, spans, 0)
    spread = np.hypot(_GROWTH_DOUBT * fading, _WANDER * np.sqrt(spans))
    # A slope is not expected to go on shrinking, because a part that has run in wears steadily.
    logs = growth.clip(0)[:, None] * fading + chance
    slopes = slope_of(move, age, growth)[:, None] * np.exp(logs.clip(max=_MOST_GROWTH))
    if may_wear:
        slopes += (move / age)[:, None] * _knees(times, chance / spread.clip(1e-12))
    curves = level[:, None] + np.sqrt(posterior.diffusion[rows, None]) * _walk(count, _KNOTS, 1)
    curves[:, 1:] += ((slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(_KNOTS)).cumsum(axis=1)
    after = _KNOTS.searchsorted(steps)
    share = (_KNOTS[after] - steps) / (_KNOTS[after] - _KNOTS[after - 1])
    smooth = curves[:, after] * (1 - share) + curves[:, after - 1] * share
    paths: Floats = smooth + _noise(posterior, history, level, steps)
    return paths


def _drawn(posterior: Posterior, rows: Ints) -> tuple[Floats, Floats]:
    """Each path's level and move, from their joint normal distribution."""
    mean, covariance = posterior.mean[rows], posterior.covariance[rows]
    spread = np.sqrt(covariance[:, 1, 1].clip(1e-300))
    shared = covariance[:, 0, 1] / spread
    own = np.sqrt((covariance[:, 0, 0] - shared**2).clip(0))
    first, second = normal(len(rows), 1), normal(len(rows), 2)
    return mean[:, 0] + shared * first + own * second, mean[:, 1] + spread * first


def _knees(times: Floats, scores: Floats) -> Floats:
    """What each path's slope gains, in mean slopes so far. The normal `scores` say how much it has
    grown by chance at each of the `times`."""
    # The paths whose slopes have grown most get the knees, so a straight line stays the median.
    last = (times < _KNEE_WITHIN).sum(axis=1).clip(max=len(_KNOTS) - 1)
    has_knee = scores[np.arange(len(times)), last] > NormalDist().inv_cdf(1 - _KNEE_SHARE)
    begins = _KNEE_WITHIN * uniform(len(times), 7)
    gains = _KNEE_GAIN * np.exp(normal(len(times), 8)) * has_knee
    gained: Floats = gains[:, None] * (times - begins[:, None]).clip(0, _KNEE_LASTS)
    return gained


def _walk(count: int, times: Floats, seed: int) -> Floats:
    """Random walks at `times`, which begin at 0, with a variance of 1 for each unit of time."""
    spans = np.diff(times, prepend=0)
    walks: Floats = (np.sqrt(spans) * normal_table(count, len(_KNOTS), seed)).cumsum(axis=1)
    return walks


def _noise(posterior: Posterior, history: Floats, level: Floats, steps: Ints) -> Floats:
    """Each path repeats recent residuals from a place of its own, so they keep their shape and
    their correlation. It leaves the newest reading only as quickly as that correlation fades."""
    newest = history[-max(int(_NOISE_SHARE * len(history)), _FEWEST_RESIDUALS) :]
    ages = np.arange(len(newest), dtype=np.float64)[::-1]
    residuals = interpolated(newest - posterior.curve(int(posterior.weight.argmax()), ages))
    # What is slower than this is in the random walk already.
    residuals = (residuals - moving_average(residuals, len(newest) // 2))[~np.isnan(newest)]
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300))
    begins = (len(residuals) * uniform(len(level), 4)).astype(np.int64)
    noise: Floats = np.append(residuals, residuals)[begins[:, None] + steps % len(residuals)]
    sizes = np.exp(_NOISE_DOUBT * normal(len(level), 9))
    noise *= sizes[:, None]
    gaps = history[-1] - level - sizes * residuals[begins]
    noise += gaps[:, None] * np.power(max(correlation, 0.0), steps)
    return noise
