"""The covariance of a series' changes, as a sum of simple processes, fitted to its spectrum.

The fit maximises the debiased Whittle likelihood (Sykulski et al. 2019). That needs only Fourier
transforms, where the exact likelihood would need a matrix the size of the series.
"""

import numpy as np

from forerun_models.base.arrays import Floats

# The numbers in this module are guesses, checked on the benchmarks' training rows.
# The steps over which a disturbance fades by a factor of e.
_FADING_STEPS = 3.0 ** np.arange(8)
# The same for a cycle's shape, in cycles, and the widths of its details as shares of the cycle.
_FADING_CYCLES, _DETAILS = (2, 8, 64), (0.15, 0.05, 0.015, 0.003)
# The same for a sine wave.
_FADING_WAVES = (30, 3_000)
# Frequencies count alike if their period is over this many horizons.
_SLOW_HORIZONS = 4
_ITERATIONS = 500


def processes(lags: int, cycles: list[int], waves: list[float]) -> Floats:
    """The autocovariance of the changes of each process, (processes, lags).

    They are noise, a random walk, disturbances that fade, slopes that fade, cycles of any shape
    with a whole number of steps, and sine waves.
    """
    lag = np.arange(lags + 1.0)
    of_values = [1.0 * (lag == 0), -lag, *(np.exp(-lag / steps) for steps in _FADING_STEPS)]
    of_values += [(1 + lag / steps) * np.exp(-lag / steps) for steps in _FADING_STEPS[:5]]
    for period in cycles:
        apart = np.sin(np.pi * lag / period) / np.pi
        shapes = [np.exp(-0.5 * (apart / width) ** 2) for width in _DETAILS]
        of_values += [s * np.exp(-lag / (n * period)) for s in shapes for n in _FADING_CYCLES]
    for wave in waves:
        turns = lag / wave
        of_values += [np.cos(2 * np.pi * turns) * np.exp(-turns / n) for n in _FADING_WAVES]
    rows = np.array(of_values)
    changes: Floats = 2 * rows[:, :-1] - rows[:, 1:] - np.hstack([rows[:, 1:2], rows[:, :-2]])
    return changes / changes[:, :1]


def fit_variances(stretches: Floats, covariances: Floats, horizon: int) -> Floats:
    """Each process's variance, from `stretches` of changes, (count, length).

    Low frequencies count for more, because they decide the errors many steps ahead. The updates
    multiply, which keeps every variance positive.
    """
    length = stretches.shape[1]
    powers = np.abs(np.fft.rfft(stretches)) ** 2 / length + 1e-12
    # Each stretch is scaled to one size, so that a rough one does not decide alone.
    sizes = powers.mean(axis=1, keepdims=True)
    observed = (powers / np.maximum(sizes, np.median(sizes) / 3)).mean(axis=0)
    tapered = covariances[:, :length] * (1 - np.arange(length) / length)
    spectra = np.maximum(2 * np.fft.rfft(tapered).real - tapered[:, :1], 1e-12)
    importance = (np.fft.rfftfreq(length) + 1 / (_SLOW_HORIZONS * horizon)) ** -2
    variances = np.full(len(spectra), observed.mean() / len(spectra))
    for _ in range(_ITERATIONS):
        expected = variances @ spectra
        weights = importance / expected
        variances *= (spectra @ (weights * observed / expected)) / (spectra @ weights)
        # The floor keeps an unused process from sinking into slow, subnormal numbers.
        variances = np.maximum(variances, 1e-30)
    return variances
