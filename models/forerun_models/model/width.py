"""How wide a forecast is: the size of its errors, and its caller's factor on all its paths."""

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.base.tuning import TUNING
from forerun_models.model.components import Components
from forerun_models.model.fleet import spread_at
from forerun_models.model.pipeline import PointForecasts
from forerun_models.model.predictors import predictors
from forerun_models.model.rows import Rows
from forerun_models.paths.origins import Origins
from forerun_models.paths.phases import phase_factors, spread_by_phase
from forerun_models.paths.sources import FEWEST_PATHS
from forerun_models.questions.quantiles import quantiles_of


def error_scales(
    model: Components, rows: Rows, points: PointForecasts, centre: Floats, origins: Origins
) -> tuple[Floats, Bools]:
    """What the stored errors are multiplied by, (origins, steps), and whether each origin's recent
    residuals are of a size that the model has seen. `centre` is in the model's units."""
    volatility, distribution, steps = model.volatility, model.distribution, origins.steps
    sizes, usual = volatility.scales(rows.values, rows.origins - points.lead, rows.roughness)
    scales = sizes[:, None] * np.ones(steps.shape)
    if rows.spread is not None:
        scales *= spread_at(rows.spread, steps, model.horizon)
    broken = volatility.breaks(rows.values, rows.origins, rows.roughness)
    for row in np.flatnonzero(broken):
        gap = min(abs(rows.values[rows.origins[row]] - points.values[row, 0]), MAX_MAGNITUDE)
        scales[row] = np.maximum(scales[row], _reaching(model, steps[row], gap))
    usual &= ~broken
    if weight := distribution.phase_weight:
        scales *= phase_factors(spread_by_phase(origins, distribution.scales.period), weight)
    factors = _by_regression(model, rows, points, centre, steps)
    # An origin unlike any that the regression saw may get a wider band, but no narrower one.
    return rows.scale * scales * np.where(usual[:, None], factors, np.maximum(factors, 1)), usual


def _reaching(model: Components, steps: Ints, gap: float) -> Floats:
    """The scale at which the band reaches a newest reading that is `gap` from the forecast."""
    own, known = model.distribution, np.minimum(steps, model.horizon)
    low, high = quantiles_of(own.errors.offsets(own.fallback, FEWEST_PATHS, known), [0.1, 0.9])
    width = high - low + 1e-9 * model.main_member.scaler.scale
    scales: Floats = 2 * gap * np.sqrt(np.arange(1, len(steps) + 1)) / width * (high > low)
    return scales


def _by_regression(
    model: Components, rows: Rows, points: PointForecasts, centre: Floats, steps: Ints
) -> Floats:
    """Past the trained horizon, the factor stays as it was at the end of it."""
    if (regression := model.distribution.spread) is None:
        return np.ones(1)
    length = min(steps.shape[1], model.horizon)
    of_covariates = rows.spread_predictors(points.values[:, :length], steps[:, :length])
    own = centre[:, :length], points.disagreement[:, :length]
    with np.errstate(all="ignore"):
        factors = regression.factors(predictors(*own, of_covariates, model.main_member.scaler))
    return factors.take(np.arange(steps.shape[1]), axis=1, mode="clip")


def widened(
    origins: Origins, values: Floats, band: tuple[Floats, Floats], factors: Floats, paths: Floats
) -> Floats:
    """Paths or quantiles, `factors` times as far from `values`, but only where readings can be.

    `band` has the ends of the paths' 80% band. All but `paths` are (origins, steps).
    """
    centre, moved = values[:, None], paths
    if (factors != 1).any():
        low, high = (TUNING.widened_up_to * (end - values)[:, None] for end in band)
        moved = paths - centre
        np.minimum(np.maximum(moved, low.clip(max=0), out=moved), high.clip(0), out=moved)
        moved *= factors[:, None] - 1
        moved += paths
    if turn := origins.kind.full_turn:
        return moved.clip(centre - turn / 2, centre + turn / 2)
    return origins.constrained(moved)
