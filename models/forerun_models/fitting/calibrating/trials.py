"""The past origins on which sources are compared, and the figures of a path that are scored."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.base.tuning import TUNING
from forerun_models.fitting.calibrating.held_out import HeldOut, Stretch
from forerun_models.paths.origins import Origins
from forerun_models.series.kinds import shortest_way

# These bound the time: the held-out trials in all, in one horizon and for each reading, and the
# steps of a path that are made.
_MOST_TRIALS, _TRIALS_PER_HORIZON, _TRIALS_PER_READING, _MOST_STEPS = 100, 5, 1 / 35, 48
# The trials among the training readings are at most this share of that. It bounds the time too.
_TRAINING_TRIALS = 0.6
# The limits on which an extreme is ranked. More would only take longer.
_LIMITS = 15
# The steps that are scored, as shares of the horizon.
_SCORED_STEPS = np.array([0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0])
# The figures of a path: its values at those steps, then its highest and lowest over the first half
# and over all, then those four as ranks among the training windows'.
VALUES, EXTREMES, RANKS = slice(0, 8), slice(8, 12), slice(12, 16)


@dataclass(frozen=True)
class Trials:
    """`origins`, with the readings that followed them at the steps in `columns` (from 0).

    The other arrays have a row for each trial.

    Attributes:
        rows: Its number among the origins of its stretch.
        limits: Quantiles of each extreme of its series' training windows, (trials, 4, limits).
        units: What differences in its series' own units are divided by.
    """

    origins: Origins
    columns: Ints
    in_training: Bools
    rows: Ints
    actual: Floats
    limits: Floats
    units: Floats

    @classmethod
    def of(cls, held_out: HeldOut, effort: float) -> "Trials":
        """Among the training readings, and then among the held-out ones.

        The former matter when the held-out readings are few or unusual, such as one weekend.
        """
        panel, training, later = held_out.panel, held_out.training, held_out.later
        readings = sum(len(part.values) for part in panel.parts)
        most = min(_TRIALS_PER_READING * readings, effort * _MOST_TRIALS)
        most, columns = max(most, 2 * TUNING.fewest_trials), np.arange(panel.horizon)
        # A counter's total needs every step.
        if not later.origins.counters.any():
            columns = np.unique(np.linspace(0, panel.horizon - 1, _MOST_STEPS).astype(np.int64))
        earlier, rows = (
            _rows(training, columns, _TRAINING_TRIALS * most),
            _rows(later, columns, most),
        )
        origins = training.origins.take(earlier).followed_by(later.origins.take(rows))
        series = origins.series.tolist()
        limits = {number: _limits(training, number, columns) for number in set(series)}
        return cls(
            origins,
            columns,
            np.arange(len(origins)) < len(earlier),
            np.append(earlier, rows),
            np.vstack([training.actual[earlier], later.actual[rows]])[:, columns],
            np.array([limits[number] for number in series]),
            np.array([panel.error_unit(number) for number in series]),
        )

    def take(self, trials: Ints) -> "Trials":
        arrays = {each.name: getattr(self, each.name)[trials] for each in fields(self)[2:]}
        return replace(self, origins=self.origins.take(trials), **arrays)

    def scaled_as(self, held_out: HeldOut) -> Origins:
        """Its origins, with the scale of the errors that `held_out` has for them."""
        earlier, later = self.rows[self.in_training], self.rows[~self.in_training]
        scales = held_out.training.origins.scale[earlier], held_out.later.origins.scale[later]
        return replace(self.origins, scale=np.vstack(scales))

    def misses(self, modelled: Floats) -> Floats:
        """For paths (trials, paths, columns), their figures less the true ones, as (trials,
        figures, paths)."""
        return self.misses_of_readings(self.origins.readings(modelled))

    def misses_of_readings(self, paths: Floats) -> Floats:
        misses = (self._figures(paths) - self._truth).clip(-1e15, 1e15)
        return np.asarray(misses.transpose(1, 0, 2), np.float32, order="C")

    @cached_property
    def _truth(self) -> Floats:
        return self._figures(self.actual[:, None])

    @cached_property
    def _gaps(self) -> tuple[Ints, Ints]:
        """The trials that lack a reading, and (columns, those trials) their columns that have one,
        repeated to as many as all."""
        gappy, count = np.flatnonzero(np.isnan(self.actual).any(axis=1)), len(self.columns)
        seen = ~np.isnan(self.actual[gappy])
        ranks = np.arange(count) * seen.sum(axis=1, keepdims=True) // count
        return gappy, np.take_along_axis(np.argsort(~seen, kind="stable"), ranks, axis=1).T

    def _figures(self, readings: Floats) -> Floats:
        """As (figures, trials, paths)."""
        # With the steps first, their extremes are many times quicker to find.
        paths, (gappy, known) = np.array(readings.transpose(2, 0, 1), order="C"), self._gaps
        paths[:, gappy] = paths[known, gappy]
        paths = _comparable(self.origins, paths)
        values = paths[np.rint(_SCORED_STEPS * (len(paths) - 1)).astype(np.int64)]
        extremes, units = _extremes(paths), self.units[:, None]
        ranks = (extremes > self.limits.T[..., None]).sum(axis=0, dtype=np.int8) / _LIMITS
        return np.concatenate([values / units, extremes / units, ranks])


def _rows(stretch: Stretch, columns: Ints, most: float) -> Ints:
    share = 1 - np.isnan(stretch.actual).mean(axis=1)
    is_known = (share >= np.median(share) / 2) & ~np.isnan(stretch.actual[:, columns]).all(axis=1)
    count = _TRIALS_PER_HORIZON * stretch.horizons * len(stretch.panel.parts)
    rows = np.flatnonzero(stretch.origins.usual & is_known)
    return thin(rows, int(min(max(count, 2 * TUNING.fewest_trials), most)))


def _comparable(origins: Origins, readings: Floats) -> Floats:
    """`readings` is (steps, origins, paths). A counter's become its rise since the origin, and an
    angle's its turn since then."""
    if not (origins.counters.any() or origins.turns.any()):
        return readings
    starts = np.where(origins.turns, origins.recent(1)[:, 0], origins.total)
    return shortest_way(readings - starts[:, None], origins.turns[:, None])


def _extremes(paths: Floats) -> Floats:
    """Of `paths` (steps, ...), the highest and lowest of the first half, and those of all."""
    parts = paths[: (len(paths) + 1) // 2], paths
    return np.array([end.reduce(part) for part in parts for end in (np.fmax, np.fmin)])


def _limits(training: Stretch, series: int, columns: Ints) -> Floats:
    rows = training.panel.groups[series]
    windows = training.actual[rows][:, columns].T[..., None]
    extremes = _extremes(_comparable(training.origins.take(rows), windows))[..., 0]
    extremes = extremes[:, ~np.isnan(extremes).any(axis=0)]
    if not extremes.size:
        return np.zeros((4, _LIMITS))
    levels = (np.arange(_LIMITS) + 0.5) / _LIMITS
    limits = np.quantile(extremes, levels, axis=1, method="lower").T
    # Every other limit lies just under its quantile, and the rest just over. Where extremes tie,
    # as on a ceiling, reaching that value is then scored as well as passing it.
    margin = 1e-7 * np.ptp(extremes) + 1e-13 * np.abs(extremes).max() + 1e-300
    moved: Floats = limits + margin * (-1) ** np.arange(_LIMITS)
    return moved
