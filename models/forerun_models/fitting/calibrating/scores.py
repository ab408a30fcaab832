"""The proper score by which sources of paths are compared.

It is the continuous ranked probability score (CRPS) of the readings at some steps, and of
the highest and the lowest reading. The CRPS of those two as ranks is the mean Brier score of the
limits that training windows reached, so the same choice calibrates the odds.
"""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.base.tuning import TUNING
from forerun_models.fitting.calibrating.trials import EXTREMES, RANKS, VALUES, Trials

# What each sort of figure counts for in the score, tuned on the benchmarks' training rows. Beside
# it is a loss that counts as none, so that ranks which all sources get right decide nothing.
_FIGURES = ((VALUES, 1.0, 1e-9), (EXTREMES, 0.25, 1e-9), (RANKS, 1.5, 0.02))


def crps(misses: Floats) -> Floats:
    """Half the CRPS of each figure, as the mean pinball loss of its ordered paths."""
    ordered = np.sort(misses, axis=-1)
    slopes = (0.5 - (np.arange(ordered.shape[-1]) + 0.5) / ordered.shape[-1]).astype(np.float32)
    losses = np.abs(ordered).mean(axis=-1) / 2 + ordered @ slopes / len(slopes)
    return np.asarray(losses, np.float64)


def figure_weights(losses: Floats) -> Floats:
    """Weights under which each sort of figure counts as `_FIGURES` says, whatever its units.

    `losses` is (sources, figures), and the median source's set the units.
    """
    weights = np.zeros(losses.shape[1])
    for figures, weight, least in _FIGURES:
        weights[figures] = weight / (np.median(losses[:, figures].sum(axis=1)) + least)
    return weights


def clearly_beats(scores: Floats, others: Floats, trials: Trials) -> bool:
    """Origins within a horizon of one another count as one observation."""
    origins = trials.origins
    stretches = origins.last // origins.steps.shape[1] * len(origins.histories) + origins.series
    gains = np.bincount(np.unique(stretches, return_inverse=True)[1], others - scores)
    error = gains.std() * np.sqrt(len(gains))
    return bool(
        gains.sum()
        > max(TUNING.least_source_gain * others.sum(), TUNING.standard_errors * error) + 1e-9
    )
