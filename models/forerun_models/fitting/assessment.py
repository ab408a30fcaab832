"""From a fit's held-out errors to its quantiles and its metrics, for a series or a fleet."""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, end_to_end
from forerun_models.base.metrics import Metrics, compare_with_naive
from forerun_models.fitting.panel import Panel
from forerun_models.model.fleet import Fleet, SeriesStats, fit_spread, spread_at
from forerun_models.transforms.examples import Examples
from forerun_models.uncertainty import calibration
from forerun_models.uncertainty.calibration import Calibration
from forerun_models.uncertainty.volatility import Volatility


@dataclass(frozen=True)
class Assessment:
    volatility: Volatility
    calibration: Calibration
    metrics: Metrics
    fleet: Fleet | None


def assess(
    raw: Panel,
    adjusted: Panel,
    data: Examples,
    errors: Floats,
    ensemble_spread: Floats,
    first_scored: int,
) -> Assessment:
    """`adjusted` is `raw` as the strategies saw it, and `data` is its training part. `errors` may
    be scored from the origin numbered `first_scored` on."""
    steps = np.broadcast_to(np.arange(1, raw.horizon + 1), errors.shape)
    volatility, roughness = Volatility.of(data, ensemble_spread), np.ones(1)
    values, origins = adjusted.stacked(volatility.window)
    if raw.names:
        ends = [(part.training, np.array([part.cut - 1])) for part in adjusted.parts]
        roughness = volatility.roughness(*end_to_end(ends, volatility.window))
    units = roughness[raw.which]
    volatility = volatility.measured(values, origins, units, data.scale)
    standardised = errors / volatility.scales(
        values, origins, steps, ensemble_spread if ensemble_spread.any() else None, units
    )
    if not raw.names:
        inside = calibration.later_inside(standardised, raw.times)
        metrics = raw.parts[0].metrics(errors, first_scored, _mean(inside))
        return Assessment(volatility, Calibration.fit(standardised), metrics, None)

    order = np.argsort(raw.which, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(raw.which[order])) + 1)
    horizons = float(np.median([len(part.values) - part.cut for part in raw.parts])) / raw.horizon

    def shared(spread: Floats) -> Floats:
        return standardised / spread_at(spread[raw.which], steps, raw.horizon)

    early = fit_spread(calibration.earlier(standardised, raw.times), groups, horizons / 2)
    inside = calibration.later_inside(shared(early), raw.times)
    spread = fit_spread(standardised, groups, horizons)
    # A series with no origin from `first_scored` on is scored on all of its own.
    scored = [g[g >= first_scored] if (g >= first_scored).any() else g for g in groups]
    rows = [
        _scores(raw, number, errors, own, inside[groups[number]])
        for number, own in enumerate(scored)
    ]
    by_step, scores = (np.array(column) for column in zip(*rows, strict=True))
    stats = np.array([_at_the_end(raw, number) for number in range(len(groups))], np.float64)
    fleet = Fleet(raw.names, raw.lag, stats, roughness, spread, by_step, scores)
    metrics = _pooled(raw, errors, np.concatenate(scored), fleet, _mean(inside))
    return Assessment(volatility, Calibration.fit(shared(spread)), metrics, fleet)


def _mean(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmean(values))


def _at_the_end(raw: Panel, number: int) -> SeriesStats:
    """The units that the model was trained in, with the statistics of all the readings."""
    units = raw.stats[number]
    return raw.final_stats[number]._replace(centre=units.centre, scale=units.scale)


def _scores(
    raw: Panel, number: int, errors: Floats, own: Ints, inside: Floats
) -> tuple[Floats, list[float]]:
    both = raw.stats[number].scale * np.abs([errors[own], raw.actual[own] - raw.last[own, None]])
    counts, overall = (~np.isnan(both)).sum(axis=1), np.nanmean(both, axis=(1, 2))
    by_step = np.where(counts, np.nansum(both, axis=1) / np.maximum(counts, 1), overall[:, None])
    coverage, rmse = _mean(inside), float(np.sqrt(np.nanmean(np.square(both[0]))))
    return by_step, [overall[0], rmse, overall[1], -1 if coverage is None else coverage]


def _pooled(
    raw: Panel, errors: Floats, rows: Ints, fleet: Fleet, coverage: float | None
) -> Metrics:
    """In the series' own units, where the large ones weigh most. But `skill` is their median."""
    centre, scale = fleet.stats[raw.which[rows], :2].T[:, :, None]
    actual, last = centre + scale * raw.actual[rows], (centre + scale * raw.last[rows, None])[:, 0]
    changes = [
        t.scale * np.nanmean(np.abs(np.diff(v[~np.isnan(v)])))
        for t, v in zip(raw.stats, raw.training, strict=True)
    ]
    # Only the mean change of the training readings is used, so two that differ by it will do.
    metrics = compare_with_naive(
        actual, actual - scale * errors[rows], last, np.array([0, np.mean(changes)]), coverage
    )
    skills = [fleet.metrics(row).skill for row in range(len(fleet.names))]
    return metrics.model_copy(update={"skill": float(np.median([s or 0 for s in skills]))})
