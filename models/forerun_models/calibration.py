"""Quantiles from held-out errors, step by step."""

from collections.abc import Sequence

import numpy as np

from forerun_models.arrays import Floats

# The shares of errors at which their size is tabulated. Part of the artifact format.
SHARES = np.linspace(0, 1, 101)
_FEWEST_PER_STEP = 30


def tabulate(errors: Floats) -> Floats:
    """Quantiles of the size of `errors` (origins, horizon; NaN is unscored), as (SHARES, horizon).

    Signs are dropped: over a short held-out stretch they show its drift more than any lasting
    skew, and this way the median stays on the forecast. A step with few errors borrows from its
    neighbours.
    """
    sizes, horizon = np.abs(errors), errors.shape[1]
    before = np.append(0, np.cumsum((~np.isnan(sizes)).sum(axis=0)))
    table = np.empty((len(SHARES), horizon))
    for step in range(horizon):
        low, high = step, step + 1
        while before[high] - before[low] < _FEWEST_PER_STEP and high - low < horizon:
            low, high = max(low - 1, 0), min(high + 1, horizon)
        near = sizes[:, low:high]
        table[:, step] = np.quantile(near[~np.isnan(near)], SHARES)
    return table


def offsets(table: Floats, levels: Sequence[float], horizon: int) -> Floats:
    """What to add to a forecast for each quantile level, (levels, horizon). Ordered by level.

    Past the table's last step the band widens with the square root of the distance, as a random
    walk's does.
    """
    signed = 2 * np.asarray(levels, dtype=np.float64) - 1
    place = np.abs(signed) * (len(SHARES) - 1)
    below = np.minimum(place.astype(np.int64), len(SHARES) - 2)
    sizes = table[below] + (place - below)[:, None] * (table[below + 1] - table[below])
    sizes = np.minimum(sizes, table[below + 1])
    steps, known = np.arange(1, horizon + 1), table.shape[1]
    widening = np.sqrt(np.maximum(steps / known, 1))
    shifts: Floats = np.sign(signed)[:, None] * sizes[:, np.minimum(steps, known) - 1] * widening
    return shifts


def coverage_80(errors: Floats) -> float | None:
    """The share of the later half of `errors` inside the 0.1..0.9 band of the earlier half."""
    earlier, later = np.array_split(errors, 2)
    if np.isnan(earlier).all() or np.isnan(later).all():
        return None
    inside = np.abs(later) <= offsets(tabulate(earlier), [0.9], errors.shape[1])
    return float(inside[~np.isnan(later)].mean())
