"""Forecasts from many origins, of one series or of many, in one pass over the arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.sizes import MAX_MAGNITUDE, MAX_SAMPLED_VALUES
from forerun_models.model.components import Components
from forerun_models.model.pipeline import PointForecasts
from forerun_models.model.rows import Case, Rows, stack_cases
from forerun_models.model.spread import predictors
from forerun_models.uncertainty.crossings import Crossing, Limit
from forerun_models.uncertainty.origins import Origins, range_at
from forerun_models.uncertainty.prediction import FEWEST_PATHS, predict, quantiles_of


@dataclass(frozen=True)
class Forecast:
    """`values` is (origins, horizon), and so is each array in `quantiles`. `samples` is (origins,
    count, horizon), and `crossings` has one entry for each limit.

    For each origin, `lead` is the number of steps back to the last usable reading, `filled_share`
    the share of the input that was filled in, and `spikes` the number of readings set aside.
    """

    values: Floats
    quantiles: dict[float, Floats]
    samples: Floats
    crossings: tuple[Crossing, ...]
    lead: Ints
    filled_share: Floats
    spikes: Ints


def forecast(
    model: Components,
    cases: Sequence[Case],
    horizon: int,
    quantiles: Sequence[float],
    samples: int,
    limits: Sequence[Limit],
) -> Forecast:
    if horizon < 1 or not cases or not all(0 < level < 1 for level in quantiles):
        raise ParameterError(
            "A forecast needs an origin, a horizon of 1 or more, and quantile levels between "
            "0 and 1."
        )
    rows = stack_cases(model, cases, horizon)
    skipped = np.concatenate([piece.skipped for piece in rows.pieces])
    length = horizon + int(skipped.max())
    made = model.ensemble.run(rows.values, rows.origins, length, rows.ranges)
    steps = made.lead[:, None] + np.arange(1, length + 1)
    if not 0 <= samples * int(steps.max()) <= MAX_SAMPLED_VALUES:
        raise ParameterError(
            f"{samples:,} `samples` of {steps.max():,} steps are more than "
            f"{MAX_SAMPLED_VALUES:,} values. Ask for fewer, or for a shorter horizon."
        )
    if not np.isfinite(made.values).all():
        raise _overflowed()
    centre = rows.with_covariates(made.values, steps)
    origins = model.distribution.scaled_by_phase(_origins(model, rows, made.values, centre, steps))
    origins = _scaled_by_predictors(model, rows, made, centre, origins)
    applied = [
        [limit.for_series(piece.history.kind, piece.case.bounds) for limit in limits]
        for piece in rows.pieces
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        found = predict(
            model.distribution,
            origins,
            quantiles,
            [applied[piece] for piece in origins.series.tolist()],
            samples,
            skipped,
        )
    if not all(np.isfinite(each).all() for each in (found.values, found.quantiles, found.samples)):
        raise _overflowed()
    return Forecast(
        found.values,
        dict(zip(quantiles, found.quantiles, strict=True)),
        found.samples,
        tuple(map(Crossing, found.chances)),
        made.lead + skipped,
        made.filled_share,
        made.spikes,
    )


def _scaled_by_predictors(
    model: Components, rows: Rows, made: PointForecasts, centre: Floats, origins: Origins
) -> Origins:
    """Past the trained horizon, the factor stays as it was at the end of it."""
    if (regression := model.distribution.spread) is None:
        return origins
    length = min(origins.steps.shape[1], model.horizon)
    widths = model.ensemble.band_widths(rows.values, rows.origins, length, rows.ranges)
    of_covariates = rows.spread_predictors(made.values[:, :length], origins.steps[:, :length])
    own = centre[:, :length], made.disagreement[:, :length], widths
    with np.errstate(all="ignore"):
        factors = regression.factors(predictors(*own, of_covariates, model.main_member.scaler))
    factors = np.pad(factors, ((0, 0), (0, origins.steps.shape[1] - length)), "edge")
    # An origin unlike any that the regression saw may get a wider band, but no narrower one.
    factors = np.where(origins.usual[:, None], factors, np.maximum(factors, 1))
    return replace(origins, scale=origins.scale * factors)


def _origins(
    model: Components, rows: Rows, forecasts: Floats, centre: Floats, steps: Ints
) -> Origins:
    """`forecasts` are the members', and `centre` has the covariates' effect too. Both are in the
    model's units."""
    pieces, lead = rows.pieces, steps[:, 0] - 1
    series = np.repeat(np.arange(len(pieces)), [len(piece.origins) for piece in pieces])
    cells = np.concatenate([piece.origins for piece in pieces])
    scale, usual = _scales(model, rows, forecasts, steps)
    ranges = [
        range_at(
            piece.history,
            piece.readings,
            piece.origins,
            (piece.stats.floor, piece.stats.ceiling) if piece.stats else model.report.bounds,
            piece.case.bounds,
        )
        for piece in pieces
    ]
    # A forecast may go beyond a bound that the user set, which makes reaching it surer.
    inferred = np.array([[end is None for end in piece.case.bounds] for piece in pieces])[series]
    return Origins(
        [piece.history for piece in pieces],
        series,
        cells - lead,
        steps,
        rows.centre + rows.scale * centre,
        rows.scale * scale,
        usual,
        *np.hstack(ranges),
    ).inside_bounds(*inferred.T)


def _scales(model: Components, rows: Rows, forecasts: Floats, steps: Ints) -> tuple[Floats, Bools]:
    """What the stored errors are multiplied by, in the model's units, and whether each origin's
    recent residuals are of a size that the model has seen."""
    volatility, lasts = model.volatility, rows.origins - steps[:, 0] + 1
    sizes, usual = volatility.scales(rows.values, lasts, rows.roughness)
    scales = sizes[:, None] * rows.factors(steps, model.horizon)
    broken = volatility.breaks(rows.values, rows.origins, rows.roughness)
    for row in np.flatnonzero(broken):
        # The band must then reach the newest reading, which the forecast may not believe.
        gap = min(abs(rows.values[rows.origins[row]] - forecasts[row, 0]), MAX_MAGNITUDE)
        low, high = quantiles_of(
            model.distribution.offsets(np.minimum(steps[row], model.horizon), FEWEST_PATHS),
            [0.1, 0.9],
        )
        reach = gap * np.sqrt(np.arange(1, steps.shape[1] + 1))
        width = high - low + 1e-9 * model.main_member.scaler.scale
        scales[row] = np.maximum(scales[row], 2 * reach / width * (high > low))
    return scales, usual & ~broken


def _overflowed() -> HistoryError:
    return HistoryError(
        "The forecast overflowed: this history is too far from what the model was trained on. "
        "Train a model on it."
    )
