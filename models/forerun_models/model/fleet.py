"""What a model of many series keeps of each: its units, its statistics and its held-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from forerun_models.base.arrays import Floats, Ints, in_runs_longer_than, runs_of
from forerun_models.base.metrics import BASELINES, Baseline, skill
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.base.tuning import TUNING
from forerun_models.series.bounds import find_bounds
from forerun_models.series.kinds import Kind
from forerun_models.series.outliers import training_spikes
from forerun_models.series.scaling import Scaler

# The least that shows a series' scale: changes over a cycle, or else readings. Both are guesses.
_FEWEST_CHANGES, MIN_READINGS_FOR_SCALE = 4, 9
# A sensor is stuck after this many equal readings, and this multiple of the longest such run in
# training. Both are guesses.
_STUCK_READINGS, _STUCK_MARGIN = 12, 1.5
# A series' own spread is kept at this many steps ahead.
ANCHORS = 3


class SeriesStats(NamedTuple):
    """Of one series, in its own units. The model sees `(reading - centre) / scale`."""

    centre: float
    scale: float
    low: float
    high: float
    least_jump: float
    longest_flat: float
    floor: float
    ceiling: float

    @classmethod
    def of(cls, values: Floats, lag: int, usual_scale: float = 1.0) -> "SeriesStats":
        """The scale is the mean change over `lag` steps, which is about a baseline's error. So each
        series has the same say in training, however smooth or large it is."""
        values = values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        real = np.where(training_spikes(values), np.nan, values)
        scaler, changes = Scaler.fit(real, "standard"), np.abs(real[lag:] - real[:-lag])
        changes, readings = changes[~np.isnan(changes)], real[~np.isnan(real)]
        if len(changes) < _FEWEST_CHANGES:
            scale = (
                scaler.scale
                if len(readings) >= MIN_READINGS_FOR_SCALE and np.ptp(readings)
                else usual_scale
            )
        elif scaler.high > scaler.low:
            scale = max(float(changes.mean()), 0.01 * scaler.scale)
        else:
            scale = 1e-9 * scaler.scale
        extremes, flat = (scaler.low, scaler.high), longest_flat(values)
        return cls(scaler.centre, scale, *extremes, scaler.least_jump, flat, *find_bounds(real))


def longest_flat(values: Floats) -> int:
    """The most equal readings in a row, leaving out a run that the series ends on."""
    readings = values[~np.isnan(values)]
    starts, ends = runs_of(readings[1:] == readings[:-1])
    return int((ends - starts)[ends < len(readings) - 1].max(initial=0)) + 1


@dataclass(frozen=True)
class Profile:
    """What a model knows of one series. `mae` and `naive_mae` are held-out, for each step.

    Of a fleet's new sensor it knows no range and no errors, and the rest is the fleet's. A counter
    and an angle have no range either, and a zero-shot model has no errors.
    """

    skill: float | None
    coverage_80: float | None
    longest_flat: int
    trained_range: tuple[float, float] | None
    mae: Floats | None
    naive_mae: Floats | None
    kind: Kind = field(default_factory=Kind)
    baseline: Baseline | None = None
    baseline_skill: float | None = None

    @property
    def stuck_after(self) -> float:
        """More equal readings in a row than this mean that the sensor is stuck.

        It depends on the training data, because a solar panel reads zero all night. A held series
        is never stuck.
        """
        if self.kind.name == "held":
            return np.inf
        return max(_STUCK_READINGS - 1, _STUCK_MARGIN * self.longest_flat)

    def without_stuck(self, values: Floats) -> Floats:
        """`values` with NaN in place of the readings that a stuck sensor repeated."""
        seen = np.flatnonzero(~np.isnan(values))
        repeats = np.append(False, values[seen][1:] == values[seen][:-1])
        kept = values.copy()
        kept[seen[in_runs_longer_than(repeats, self.stuck_after - 1)]] = np.nan
        return kept


class SeriesMetrics(BaseModel):
    """One series' errors on its held-out readings, in its own units."""

    series: str
    mae: float
    rmse: float
    naive_mae: float = Field(description="Of repeating the last reading.")
    skill: float | None = Field(description="One minus `mae` over `naive_mae`.")
    coverage_80: float | None
    baseline: Baseline | None = Field(None, description="The simple forecast that did best.")
    baseline_skill: float | None = Field(None, description="One minus `mae` over `baseline`'s.")


@dataclass(frozen=True)
class Fleet:
    """Each array has a row for each of `names`.

    `stats` are `SeriesStats`. `roughness` is the series' usual residual, and `spread` has the
    logarithms of the factors on its quantiles. `errors` is (2, horizon): the model's MAE and
    naive's. `scores` are the MAE, the RMSE, naive's MAE, the coverage or -1, the best baseline's
    place in `BASELINES` or -1, and its MAE.
    """

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    lag: int
    stats: Floats
    roughness: Floats
    spread: Floats
    errors: Floats
    scores: Floats

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def stats_of(self, row: int) -> SeriesStats:
        return SeriesStats(*self.stats[row].tolist())

    def metrics(self, row: int) -> SeriesMetrics:
        mae, rmse, naive, coverage, best, best_mae = self.scores[row].tolist()
        return SeriesMetrics(
            series=self.names[row],
            mae=mae,
            rmse=rmse,
            naive_mae=naive,
            skill=skill(mae, naive),
            coverage_80=coverage if coverage >= 0 else None,
            baseline=BASELINES[int(best)] if best >= 0 else None,
            baseline_skill=skill(mae, best_mae) if best >= 0 else None,
        )

    @cached_property
    def profiles(self) -> list[Profile]:
        return [self._profile(row) for row in range(len(self.names))]

    def _profile(self, row: int) -> Profile:
        stats, own = self.stats_of(row), self.metrics(row)
        kind, flat, (mae, naive) = self.kinds[row], int(stats.longest_flat), self.errors[row]
        span = (stats.low, stats.high) if kind.is_modelled_as_read else None
        best = own.baseline, own.baseline_skill
        return Profile(own.skill, own.coverage_80, flat, span, mae, naive, kind, *best)


def _places(steps: Ints, horizon: int) -> Floats:
    places: Floats = (ANCHORS - 1) * np.log(np.minimum(steps, horizon)) / np.log(max(horizon, 2))
    return places


def spread_at(spread: Floats, steps: Ints, horizon: int) -> Floats:
    """The factors, (rows, steps), from `spread` (rows, ANCHORS)."""
    nearness = np.maximum(1 - np.abs(_places(steps, horizon)[..., None] - np.arange(ANCHORS)), 0)
    factors: Floats = np.exp((nearness * spread[:, None]).sum(axis=2))
    return factors


def fit_spread(errors: Floats, groups: Sequence[Ints], horizons: float) -> Floats:
    """For the rows of `errors` in each group, how much wider than the fleet's their 80% band is.

    The errors span some `horizons`. The fewer those are, the nearer a series stays to the fleet.
    """
    sizes, horizon = np.abs(errors), errors.shape[1]
    anchors, spread = (
        np.rint(_places(np.arange(1, horizon + 1), horizon)),
        np.zeros((len(groups), ANCHORS)),
    )
    for anchor in np.unique(anchors).astype(int):
        own = sizes[:, anchors == anchor]
        if np.isnan(own).all():
            continue
        usual = np.nanquantile(own, 0.8) + 1e-12
        # Far steps of neighbouring origins say much the same, and near ones less so.
        evidence = horizons * np.sqrt(horizon / (np.flatnonzero(anchors == anchor).mean() + 1))
        for row, group in enumerate(groups):
            if len(seen := own[group][~np.isnan(own[group])]):
                ratio = np.clip(np.quantile(seen, 0.8) / usual, 0.02, 50)
                spread[row, anchor] = (
                    np.log(ratio) * evidence / (evidence + TUNING.fleet_prior_horizons)
                )
    return spread
