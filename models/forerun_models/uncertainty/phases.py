"""How the size of errors depends on the phase of each step, as a solar panel's does on the hour.

Errors are taken to be large at the phases where readings differ most from one cycle to the next.
"""

import numpy as np

from forerun_models.base.arrays import Floats, Ints

# The newest cycles that are compared, and the most steps that they may take. Guesses.
_CYCLES, _MOST_STEPS = 28, 8_000
# Differences are averaged over this share of a cycle on each side of a phase. A guess.
_SMOOTHING = 1 / 48
# The weights that a fit tries for the phase.
_WEIGHTS = (0.0, 0.3, 0.6, 0.8, 0.9, 0.97)
# A weight must raise the mean log-likelihood of the errors by this much. A guess.
_LEAST_LIKELIHOOD_GAIN = 0.01


def phase_reach(period: int) -> int:
    """The steps of history that `spread_by_phase` reads."""
    return period * min(_CYCLES, _MOST_STEPS // period)


def spread_by_phase(history: Floats, period: int, steps: Ints) -> Floats:
    """The spread at the phase of each of `steps` after the end of `history`, over the mean spread.

    It is 1 at a phase with no readings.
    """
    reach = phase_reach(period)
    cycles = np.append(np.full(reach, np.nan), history[-reach:])[-reach:].reshape(-1, period)
    differences = np.abs(np.diff(cycles, axis=0))
    seen, side = ~np.isnan(differences), int(_SMOOTHING * period)
    sums, counts = (
        np.convolve(np.pad(column.sum(axis=0), side, "wrap"), np.ones(2 * side + 1), "valid")
        for column in (np.where(seen, differences, 0), seen)
    )
    if not 0 < sums.sum() < np.inf:
        return np.ones(len(steps))
    # Each phase gets half a difference of the mean size, so that a few cannot decide it.
    spread: Floats = (sums * counts.sum() / sums.sum() + 0.5) / (counts + 0.5)
    return spread[(steps - 1) % period]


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
        return float(total / counts.sum()) + _LEAST_LIKELIHOOD_GAIN * (weight > 0)

    return min(_WEIGHTS, key=loss)
