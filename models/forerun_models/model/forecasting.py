"""Forecasts from many origins, of one series or of many, in one pass over the arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.sizes import MAX_MAGNITUDE, MAX_SAMPLED_VALUES
from forerun_models.model.components import Components
from forerun_models.model.rows import Case, Rows, stack_cases
from forerun_models.uncertainty.crossings import Crossing, Limit

# The paths behind a limit's probability, which is then good to about a hundredth.
_LIMIT_PATHS, _FEWEST_LIMIT_PATHS = 2_000, 200
# Spikes add to the odds once this many in training were beyond the limit. A guess.
_RECURRING = 3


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
    rows, table = stack_cases(model, cases, horizon), model.calibration
    paths, ensemble_spread = model.ensemble.run(rows.values, rows.origins, horizon, rows.ranges)
    steps = paths.lead[:, None] + np.arange(1, horizon + 1)
    if not 0 <= samples * int(steps.max()) <= MAX_SAMPLED_VALUES:
        raise ParameterError(
            f"{samples:,} `samples` of {steps.max():,} steps are more than "
            f"{MAX_SAMPLED_VALUES:,} values. Ask for fewer, or for a shorter horizon."
        )
    if not np.isfinite(paths.values).all():
        raise _overflowed()
    middle = rows.centre + rows.scale * rows.with_covariates(paths.values, paths.lead, steps)
    scales = rows.scale * _scales(model, rows, paths.values, steps, ensemble_spread)

    def around(offsets: Floats, row: int | slice) -> Floats:
        spread = middle[row] + scales[row] * offsets
        if not np.isfinite(spread).all():
            raise _overflowed()
        return np.minimum(np.maximum(spread, rows.low[row]), rows.high[row])

    # Rows that start from a reading share their paths, apart from the size.
    drawn: dict[tuple[int, int], Floats] = {}

    def sampled(count: int, row: int) -> Floats:
        if (key := (count, int(steps[row, 0]))) not in drawn:
            if len(drawn) > 4:
                drawn.clear()
            drawn[key] = table.sample(count, steps[row])
        return around(drawn[key], row)

    every, chances = range(len(middle)), []
    for row in every if limits else ():
        count = min(_LIMIT_PATHS, MAX_SAMPLED_VALUES // int(steps[row, -1]))
        own = sampled(max(count, _FEWEST_LIMIT_PATHS), row)
        chances.append([_chances(model, limit, own, rows, row) for limit in limits])
    return Forecast(
        around(np.zeros(1), slice(None)),
        dict(zip(quantiles, around(table.offsets(quantiles, steps), slice(None)), strict=True)),
        np.array([sampled(samples, row) for row in every])
        if samples
        else np.empty((len(middle), 0, horizon)),
        tuple(Crossing(np.array(own)) for own in zip(*chances, strict=True)),
        paths.lead,
        paths.filled_share,
        paths.spikes,
    )


def _scales(
    model: Components, rows: Rows, middle: Floats, steps: Ints, ensemble_spread: Floats | None
) -> Floats:
    """What the tabulated errors are multiplied by, in the model's units."""
    volatility, lasts = model.volatility, rows.origins - steps[:, 0] + 1
    scales = volatility.scales(rows.values, lasts, steps, ensemble_spread, rows.roughness)
    scales *= rows.factors(steps, model.horizon)
    if (breaks := volatility.breaks(rows.values, rows.origins, rows.roughness)).any():
        # The band must then reach the newest reading, which the forecast may not believe.
        gaps = np.where(breaks > 0, np.abs(rows.values[rows.origins] - middle[:, 0]), 0)[:, None]
        low, high = model.calibration.offsets([0.1, 0.9], steps)
        reach = gaps.clip(0, MAX_MAGNITUDE) * np.sqrt(np.arange(1, steps.shape[1] + 1))
        scales = np.maximum(
            scales, 2 * reach / (high - low + 1e-9 * model.main_member.scaler.scale)
        )
    return scales


def _chances(model: Components, limit: Limit, paths: Floats, rows: Rows, row: int) -> Floats:
    """No path has the spikes that training set aside. If they recur, they cross limits too."""
    spikes = np.clip(np.array(model.report.spikes), rows.low[row], rows.high[row])
    crossing, chances = int(limit.is_crossed_by(spikes).sum()), limit.chance_by_step(paths)
    if crossing < _RECURRING:
        return chances
    rate = model.report.spike_rate * crossing / len(spikes)
    return 1 - (1 - chances) * (1 - rate) ** np.arange(1, len(chances) + 1)


def _overflowed() -> HistoryError:
    return HistoryError(
        "The forecast overflowed: this history is too far from what the model was trained on. "
        "Train a model on it."
    )
