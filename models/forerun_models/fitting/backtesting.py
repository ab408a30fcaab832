"""Forecasting a series' own past, each time from nothing but what came before."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from forerun_models.base.arrays import Floats, Ints, as_series
from forerun_models.base.errors import ParameterError
from forerun_models.base.metrics import Metrics, compare_with_baselines
from forerun_models.base.options import FitOptions, Loss
from forerun_models.covariates.signals import Covariates
from forerun_models.fitting.scoring import Scored, mean_change
from forerun_models.fitting.stages import fit
from forerun_models.learning.contract import Strategy
from forerun_models.series.kinds import Kind
from forerun_models.series.outliers import training_spikes
from forerun_models.series.seasons import find_season

_DECILES = [level / 10 for level in range(1, 10)]


class BacktestMetrics(Metrics):
    """Errors over a backtest's forecasts, beside those of repeating the last reading."""

    coverage_80: float | None = Field(description="Share of readings inside the 0.1..0.9 band.")
    pinball: float | None = Field(description="Mean quantile loss over the nine deciles.")


@dataclass(frozen=True)
class Backtest:
    """`actual`, `values` and each of `quantiles` are (origins, horizon)."""

    actual: Floats
    values: Floats
    quantiles: dict[float, Floats]
    metrics: BacktestMetrics
    warnings: tuple[str, ...]


def backtest(
    strategy: Strategy,
    values: ArrayLike,
    horizon: int,
    origins: ArrayLike,
    options: FitOptions | None = None,
    *,
    refit_every: int | None = None,
    quantiles: tuple[float, ...] = (0.1, 0.5, 0.9),
    bounds: tuple[float | None, float | None] = (None, None),
    covariates: Covariates | None = None,
    kind: Kind | None = None,
    wears: bool = False,
) -> Backtest:
    """Train up to the first of `origins`, and again at every `refit_every` of them.

    Each fit has the whole time budget. In `actual`, a counter goes on through its resets and an
    angle lies on the arc around its forecast.
    """
    series, options, kind = as_series(values), options or FitOptions(), kind or Kind()
    at: Ints = np.asarray(origins, np.int64)
    if (
        at.ndim != 1
        or not len(at)
        or (np.diff(at) <= 0).any()
        or not 0 <= at[0] <= at[-1] < len(series)
    ):
        raise ParameterError("`origins` must be indices into the series, in rising order.")
    groups = np.split(at, range(refit_every or len(at), len(at), refit_every or len(at)))
    levels, parts, warnings = sorted({*quantiles, *_DECILES}), [], list[str]()
    for turn, group in enumerate(groups):

        def report(done: float, loss: Loss | None, turn: int = turn) -> None:
            if options.progress:
                options.progress((turn + done) / len(groups), loss)

        known, own = series[: group[0] + 1], replace(options, progress=report)
        model = fit(strategy, known, horizon, own, covariates=covariates, kind=kind)
        parts.append(
            model.forecast(
                series,
                origins=group,
                quantiles=levels,
                bounds=bounds,
                covariates=covariates,
                wears=wears,
                pretrained=options.pretrained,
            )
        )
        warnings += model.warnings
        if reason := parts[-1].without_pretrained:
            warnings.append(f"The pretrained model {reason}, so the other members forecast alone.")
    forecasts = np.vstack([part.values for part in parts])
    bands = {level: np.vstack([part.quantiles[level] for part in parts]) for level in levels}
    past = kind.forward(series[: at[0] + 1])
    season = find_season(np.where(training_spikes(past), np.nan, past), options.periods)
    scored = Scored.of(series, kind, at, forecasts, season)
    actual = kind.near(scored.actual, forecasts)
    seen = ~np.isnan(actual)
    coverage = pinball = None
    if seen.any():
        coverage = float(((bands[0.1] <= actual) & (actual <= bands[0.9]))[seen].mean())
        misses = {level: (actual - bands[level])[seen] for level in _DECILES}
        pinball = float(np.mean([np.maximum(q * m, (q - 1) * m) for q, m in misses.items()]))
    change = mean_change(series[: at[0] + 1], kind)
    common = compare_with_baselines(*scored, change, coverage)
    metrics = BacktestMetrics(**dict(common), pinball=pinball)
    asked = {level: bands[level] for level in quantiles}
    return Backtest(actual, forecasts, asked, metrics, tuple(dict.fromkeys(warnings)))
