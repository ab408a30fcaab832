"""The predictors of a forecast's spread. Their order and form are part of the artifact format."""

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.covariates.model import CovariateModel
from forerun_models.series.scaling import Scaler

# Those that every model has: the forecast level and the members' disagreement.
_OWN = 2
# Added before a logarithm is taken, as shares of the readings' scale: to a level above the lowest
# reading, and to a disagreement. Guesses.
_LEAST_LEVEL, _LEAST_DISAGREEMENT = 0.3, 0.01


def predictor_count(covariate_model: CovariateModel | None) -> int:
    return _OWN + (1 + len(covariate_model.spec.signals) if covariate_model else 0)


def disagreement(forecasts: Floats, weights: Floats, blend: Floats) -> Floats:
    """The members' mean distance from their `blend`, over the steps so far.

    `forecasts` is (members, origins, steps), and `weights` is (members, origins or 1).
    """
    with np.errstate(all="ignore"):
        distances = (weights[:, :, None] * np.abs(forecasts - blend)).sum(axis=0)
        means: Floats = distances.cumsum(axis=1) / np.arange(1, distances.shape[1] + 1)
    return means


def predictors(
    centre: Floats, disagreements: Floats, of_covariates: Floats, scaler: Scaler
) -> Floats:
    """(origins, steps, count). The first two are (origins, steps), in the model's units."""
    level = np.maximum(centre - scaler.low, 0) / scaler.scale + _LEAST_LEVEL
    apart = disagreements / scaler.scale + _LEAST_DISAGREEMENT
    return np.concatenate([np.log(np.stack([level, apart], axis=2)), of_covariates], axis=2)
