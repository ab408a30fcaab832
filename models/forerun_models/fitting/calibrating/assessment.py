"""A fit's distribution and its metrics, for a series or a fleet.

The distribution is chosen twice. The choice on the earlier held-out readings is scored on the later
ones, and the choice on all of them is the one that is kept.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin
from forerun_models.base.metrics import BASELINES, Metrics, best_baseline, compare_with_baselines
from forerun_models.fitting.calibrating.held_out import HeldOut
from forerun_models.fitting.calibrating.mixing import SourceChooser
from forerun_models.fitting.scoring import Scored, actual_after, mean_change
from forerun_models.learning.contract import Method, Strategy
from forerun_models.model.fleet import Fleet, SeriesStats, longest_flat
from forerun_models.uncertainty.distribution import Distribution
from forerun_models.uncertainty.prediction import FEWEST_PATHS, predict
from forerun_models.uncertainty.volatility import Volatility

# The origins that are scored if each needs paths of its own. It bounds the time.
_MOST_SCORED = 80


@dataclass(frozen=True)
class Assessment:
    volatility: Volatility
    distribution: Distribution
    metrics: Metrics
    fleet: Fleet | None


@dataclass(frozen=True)
class _SeriesResult:
    """`inside` says of each later reading whether it was inside its 80% band."""

    scored: Scored
    inside: Floats
    mean_change: float


def assess(held_out: HeldOut, first_scored: int, strategy: Strategy) -> Assessment:
    """The point forecasts may be scored from the origin numbered `first_scored` on."""
    panel, chooser = held_out.panel, SourceChooser(held_out, strategy)
    results = _score_later(held_out, chooser, first_scored, strategy)
    final = held_out.with_factors(strategy.effort)
    distribution = chooser.choose(final)
    fleet = _fleet(final, results) if panel.names else None
    return Assessment(held_out.volatility, distribution, _pooled(results, fleet), fleet)


def _score_later(
    held_out: HeldOut, chooser: SourceChooser, first_scored: int, strategy: Strategy
) -> list[_SeriesResult]:
    panel, origins = held_out.panel, held_out.later.origins
    half = min((len(origins) + 1) // 2, len(origins) - 1)
    # The earlier half also decides whether `auto` tries more on one series, and how covariates and
    # the calendar are used.
    combines_one_series = not (isinstance(strategy, Method) or panel.names)
    if combines_one_series or panel.covariates[0] or panel.covariates[0].calendar:
        first_scored = half
    distribution = None
    if earlier := held_out.before(half):
        earlier = earlier.with_factors(strategy.effort)
        distribution, origins = chooser.choose(earlier), earlier.later.origins
    results = []
    for part, rows in zip(panel.parts, panel.groups, strict=True):
        scored, inside = _from(rows, first_scored), np.zeros(0)
        values = np.array([origins.readings(row, origins.centre[row]) for row in scored])
        if distribution:
            later = _from(rows, half)
            may_drift = distribution.follows_drift
            if may_drift or not (distribution.is_unconditional and part.kind.is_modelled_as_read):
                most = int(strategy.effort**0.5 * _MOST_SCORED)
                later = thin(later, max(most // len(panel.parts), 2))
            made = predict(distribution, origins.take(later), [0.1, 0.9], most_paths=FEWEST_PATHS)
            actual = actual_after(part.readings, part.kind, origins.last[later], panel.horizon)
            actual, (low, high) = part.kind.near(actual, made.values), made.quantiles
            inside = ((low <= actual) & (actual <= high))[~np.isnan(actual)].astype(np.float64)
            if may_drift or distribution.by_median or part.kind.name == "counter":
                scored, values = later, made.values
        lined_up = Scored.of(
            part.readings, part.kind, origins.last[scored], values, held_out.season
        )
        change = mean_change(part.readings[: part.cut], part.kind)
        results.append(_SeriesResult(lined_up, inside, change))
    return results


def _from(rows: Ints, first: int) -> Ints:
    """A series with no origin from the one numbered `first` on is scored on all of its own."""
    return rows[rows >= first] if rows[-1] >= first else rows


def _coverage(inside: Floats) -> float | None:
    return float(inside.mean()) if len(inside) else None


def _pooled(results: list[_SeriesResult], fleet: Fleet | None) -> Metrics:
    """In the series' own units, where the large ones weigh most. But skills are their median."""
    each = [result.scored for result in results]
    metrics = compare_with_baselines(
        np.vstack([own.actual for own in each]),
        np.vstack([own.forecast for own in each]),
        {name: np.vstack([own.baselines[name] for own in each]) for name in each[0].baselines},
        float(np.mean([result.mean_change for result in results])),
        _coverage(np.concatenate([result.inside for result in results])),
    )
    if fleet is None:
        return metrics
    rows = [fleet.metrics(row) for row in range(len(fleet.names))]
    return metrics.model_copy(
        update={
            "skill": float(np.median([row.skill or 0 for row in rows])),
            "baseline": Counter(row.baseline for row in rows).most_common(1)[0][0],
            "baseline_skill": float(np.median([row.baseline_skill or 0 for row in rows])),
        }
    )


def _fleet(held_out: HeldOut, results: list[_SeriesResult]) -> Fleet:
    panel = held_out.panel
    errors, scores = (np.array(column) for column in zip(*map(_scores, results), strict=True))
    # Each series keeps the units that it was trained in, with the statistics of all its readings.
    stats: list[SeriesStats] = [
        final._replace(centre=own.centre, scale=own.scale, longest_flat=longest_flat(part.readings))
        for part, own, final in zip(panel.parts, panel.stats, panel.final_stats, strict=True)
    ]
    kinds = tuple(part.kind for part in panel.parts)
    table, rest = np.array(stats, np.float64), (held_out.roughness, held_out.spread)
    return Fleet(panel.names, kinds, panel.lag, table, *rest, errors, scores)


def _scores(result: _SeriesResult) -> tuple[Floats, list[float]]:
    """One series' rows of `Fleet.errors` and `Fleet.scores`."""
    actual, forecast, baselines = result.scored
    both = np.abs([forecast - actual, baselines["last_reading"] - actual])
    counts, overall = (~np.isnan(both)).sum(axis=1), np.nanmean(both, axis=(1, 2))
    by_step = np.where(counts, np.nansum(both, axis=1) / np.maximum(counts, 1), overall[:, None])
    coverage, rmse = _coverage(result.inside), float(np.sqrt(np.nanmean(np.square(both[0]))))
    best, error = best_baseline(actual, baselines)
    known = -1 if coverage is None else coverage
    return by_step, [overall[0], rmse, overall[1], known, BASELINES.index(best), error]
