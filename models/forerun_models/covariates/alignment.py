"""Placing readings that have no times in the calendar, by where they fit its effect best."""

import numpy as np

from forerun_models.base.arrays import Floats


def best_shift(readings: Floats, effect: Floats) -> int:
    """The cell of `effect` at which `readings` begin, by least squares with a free level.

    `effect` is at least as long as `readings`, of which one or more are not missing.
    """
    seen = ~np.isnan(readings)
    centred = np.where(seen, readings - readings[seen].mean(), 0)

    def sliding_sums(weights: Floats, row: Floats) -> Floats:
        spectrum = np.fft.rfft(row) * np.fft.rfft(weights, len(row)).conj()
        return np.fft.irfft(spectrum, len(row))[: len(row) - len(weights) + 1]

    ones = seen.astype(np.float64)
    spread = sliding_sums(ones, effect**2) - sliding_sums(ones, effect) ** 2 / seen.sum()
    return int(np.argmin(spread - 2 * sliding_sums(centred, effect)))
