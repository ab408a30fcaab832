"""How the size of errors depends on the phase of each step, as a solar panel's does on the hour.

Errors are taken to be large at the phases where readings differ most from one cycle to the next.
"""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.base.tuning import TUNING
from forerun_models.paths.origins import Origins

# The newest cycles that are compared, and the most steps that they may take. Guesses.
_CYCLES, _MOST_STEPS = 28, 8_000
# This only bounds memory.
_CELLS_AT_ONCE = 200_000


def phase_reach(period: int) -> int:
    """The steps of history that `spread_by_phase` reads."""
    return period * min(_CYCLES, _MOST_STEPS // period)


def spread_by_phase(origins: Origins, period: int) -> Floats:
    """The spread at the phase of each origin's steps, over its mean spread.

    It is 1 at a phase with no readings.
    """
    spread, size = np.ones(origins.steps.shape), max(_CELLS_AT_ONCE // phase_reach(period), 1)
    for begin in range(0, len(origins) if period > 1 else 0, size):
        rows = np.arange(begin, min(begin + size, len(origins)))
        by_phase = _by_phase(origins.take(rows).recent(phase_reach(period)), period)
        spread[rows] = np.take_along_axis(by_phase, (origins.steps[rows] - 1) % period, axis=1)
    return spread


def _by_phase(recent: Floats, period: int) -> Floats:
    padding = np.full((len(recent), -recent.shape[1] % period), np.nan)
    cycles = np.hstack([padding, recent]).reshape(len(recent), -1, period)
    differences = np.abs(cycles[:, 1:] - cycles[:, :-1])
    seen, side = ~np.isnan(differences), int(TUNING.phase_smoothing * period)
    totals = np.array([np.fmax(differences, 0).sum(axis=1), seen.sum(axis=1)])
    running = totals[..., np.arange(-side - 1, period + side) % period].cumsum(axis=2)
    sums, counts = running[..., 2 * side + 1 :] - running[..., :period]
    with np.errstate(all="ignore"):
        sizes = sums * counts.sum(axis=1, keepdims=True) / sums.sum(axis=1, keepdims=True)
    # Each phase gets half a difference of the mean size, so that a few cannot decide it.
    return np.where(np.isfinite(sizes), (sizes + 0.5) / (counts + 0.5), 1)


def phase_factors(spread: Floats, weight: float) -> Floats:
    return 1 - weight + weight * spread


def choose_phase_weight(errors: Floats, spread: Floats) -> float:
    """The weight under which `errors` (origins, horizon) are likeliest as Laplace noise."""
    seen = ~np.isnan(errors)
    sizes, counts = np.where(seen, np.abs(errors), 0), seen.sum(axis=0)

    def loss(weight: float) -> float:
        factors = phase_factors(spread, weight)
        by_step = (sizes / factors).sum(axis=0) / np.maximum(counts, 1) + 1e-300
        total = np.log(factors[seen]).sum() + counts @ np.log(by_step)
        return float(total / counts.sum()) + TUNING.least_phase_gain * (weight > 0)

    return min(TUNING.phase_weights, key=loss)
