"""Choosing the sources of a distribution's paths by a proper score on held-out readings.

The score is the continuous ranked probability score (CRPS) of the readings at some steps, and of
the highest and the lowest reading so far. Those two decide whether a limit is crossed, so the same
choice calibrates the odds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin
from forerun_models.fitting.calibrating.candidates import error_sources, outcome_sources
from forerun_models.fitting.calibrating.held_out import HeldOut
from forerun_models.uncertainty.distribution import Distribution, find_outcomes, state_at
from forerun_models.uncertainty.error_paths import STORED_FEATURES, ErrorPaths
from forerun_models.uncertainty.outcomes import Outcomes
from forerun_models.uncertainty.sources import MIRRORED_ERRORS, PLAIN_ERRORS, SHARES, Source, draws
from forerun_models.uncertainty.states import Feature

# These bound the time: the origins that are scored in all and in one horizon, the steps of a path
# that are made, and the paths of a source in the first round and in the final one.
_MOST_ORIGINS, _ORIGINS_PER_HORIZON, _MOST_STEPS = 150, 6, 48
_FIRST_PATHS, _FINAL_PATHS = 4 * SHARES, 16 * SHARES
# The sources of each sort that reach the final round.
_FINALISTS = {"outcomes": 9, "errors": 3}
# With fewer origins or horizons than these, nothing is chosen. Guesses.
_FEWEST_ORIGINS, _FEWEST_HORIZONS = 10, 1.5
# The steps that are scored, as shares of the horizon.
_SCORED_STEPS = np.array([0.0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0])
# A mixture must lower the score by this share, and by this many standard errors, to replace the
# unconditional errors. Tuned on the benchmarks' training rows.
_LEAST_GAIN, _STANDARD_ERRORS = 0.02, 1.0


@dataclass(frozen=True)
class _Trial:
    """One held-out origin. `columns` are the steps that are made, counted from 0."""

    row: int
    columns: Ints
    outcomes: Outcomes | None
    state: dict[Feature, Floats]


class SourceChooser:
    """Finds each trial's analogues once, since a fit chooses twice."""

    def __init__(self, held_out: HeldOut) -> None:
        self._sources = outcome_sources(held_out)
        self._trials: dict[int, _Trial] = {}
        share = 1 - np.isnan(held_out.actual).mean(axis=1)
        rows = np.flatnonzero(held_out.origins.usual & (share >= np.median(share) / 2))
        count = _ORIGINS_PER_HORIZON * held_out.horizons * len(held_out.panel.parts)
        self._rows = thin(rows, int(np.clip(count, 2 * _FEWEST_ORIGINS, _MOST_ORIGINS)))

    def choose(self, held_out: HeldOut, by_median: bool) -> Distribution:
        """The best distribution on what `held_out` knows."""
        # A counter's errors are one-sided, since it can rise in a burst and never fall.
        counts = any(part.kind.name == "counter" for part in held_out.panel.parts)
        default = PLAIN_ERRORS if counts else MIRRORED_ERRORS
        trials = self._trials_for(held_out)
        enough = len(trials) >= _FEWEST_ORIGINS and (
            held_out.horizons * len(held_out.panel.parts) >= _FEWEST_HORIZONS
        )
        errors, rows = held_out.error_paths(with_states=enough)
        fallback, shares = default, (default,) * SHARES
        if enough:
            contest = _Contest(held_out, trials, errors, rows, default)
            fallback, shares = contest.winners(self._sources, error_sources(errors))
        wanted = {name for source in shares if source.of == "errors" for name in source.features}
        by_median &= set(shares) != {MIRRORED_ERRORS}
        return Distribution(errors.keeping(wanted), shares, fallback, held_out.scales, by_median)

    def _trials_for(self, held_out: HeldOut) -> list[_Trial]:
        counts = (~np.isnan(held_out.actual[self._rows])).sum(axis=1)
        rows = self._rows[counts >= max(counts.max(initial=0) / 2, 1)].tolist()
        origins, scales = held_out.origins, held_out.scales
        for row in set(rows) - self._trials.keys() if len(rows) >= _FEWEST_ORIGINS else ():
            columns = np.arange(scales.horizon)
            # A counter's total needs every step.
            if origins.history(row).kind.name != "counter":
                columns = np.unique(
                    np.linspace(0, scales.horizon - 1, _MOST_STEPS).astype(np.int64)
                )
            outcomes = find_outcomes(origins, row, self._sources, scales) if self._sources else None
            state = state_at(origins, row, scales, STORED_FEATURES)
            self._trials[row] = _Trial(row, columns, outcomes, state)
        return [self._trials[row] for row in rows if row in self._trials]


class _Contest:
    """The sources' paths at each trial, reduced to the figures that are scored."""

    def __init__(
        self,
        held_out: HeldOut,
        trials: list[_Trial],
        errors: ErrorPaths,
        error_rows: Ints,
        default: Source,
    ) -> None:
        self._held_out, self._trials, self._errors, self._default = (
            held_out,
            trials,
            errors,
            default,
        )
        panel, rows = held_out.panel, np.array([trial.row for trial in trials])
        # An origin may not use errors that overlap its own, or it would see its own readings.
        overlap = panel.horizon * min(held_out.horizons / 3, 1)
        self._allowed = (panel.which[rows, None] != panel.which[error_rows]) | (
            np.abs(panel.times[rows, None] - panel.times[error_rows]) >= overlap
        )
        self._allowed[~self._allowed.any(axis=1)] = True
        self._distances = [
            errors.distances({name: trial.state[name] for name in errors.states})
            for trial in trials
        ]
        self._truth = np.array(
            [self._figures(trial, held_out.actual[trial.row, trial.columns]) for trial in trials]
        )
        self._blocks = np.unique(
            panel.times[rows] // panel.horizon * len(panel.parts) + panel.which[rows],
            return_inverse=True,
        )[1]

    def winners(self, *sorts: list[Source]) -> tuple[Source, tuple[Source, ...]]:
        """The fallback and the shares."""
        finalists = list(dict.fromkeys([self._default, PLAIN_ERRORS]))
        for sources in filter(None, sorts):
            scores = self._scores(self._misses(sources, _FIRST_PATHS)).mean(axis=1)
            finalists += [sources[n] for n in scores.argsort()[: _FINALISTS[sources[0].of]]]
        misses = self._misses(finalists, _FINAL_PATHS)
        alone = self._scores(misses)
        plain = finalists.index(PLAIN_ERRORS)
        fallback = plain if self._clearly_beats(alone[plain], alone[0]) else 0
        shares, mixed = _best_mixture(misses, int(alone.mean(axis=1).argmin()), self._scores)
        if not self._clearly_beats(mixed, alone[fallback]):
            shares = [fallback] * SHARES
        return finalists[fallback], tuple(finalists[n] for n in shares)

    def _clearly_beats(self, scores: Floats, others: Floats) -> bool:
        """Origins within a horizon of one another count as one observation."""
        gains = np.bincount(self._blocks, others - scores)
        error = gains.std() * np.sqrt(len(gains))
        return bool(gains.sum() > max(_LEAST_GAIN * others.sum(), _STANDARD_ERRORS * error) + 1e-9)

    def _misses(self, sources: list[Source], count: int) -> Floats:
        """Each path's figures less the true ones: (sources, trials, figures, paths)."""
        misses: Floats = np.empty((len(sources), *self._truth.shape, count), np.float32)
        for number, trial in enumerate(self._trials):
            paths = self._held_out.origins.readings(trial.row, self._paths(number, sources, count))
            figures = self._figures(trial, paths) - self._truth[number]
            misses[:, number] = figures.transpose(0, 2, 1).clip(-1e15, 1e15)
        return misses

    def _paths(self, number: int, sources: list[Source], count: int) -> Floats:
        trial, origins = self._trials[number], self._held_out.origins
        steps, outcomes = trial.columns + 1, trial.outcomes
        centre, scale = (each[trial.row, trial.columns] for each in (origins.centre, origins.scale))
        made: dict[Source, Floats] = {}

        def paths_of(source: Source) -> Floats:
            drawn = draws(count, source.mirrored)
            if source.of == "outcomes" and outcomes and outcomes.suits(source):
                return outcomes.paths(source, drawn.place, steps)
            if source.of == "outcomes":
                source, drawn = self._default, draws(count, self._default.mirrored)
            if source not in made:
                own = self._distances[number], self._allowed[number]
                made[source] = centre + scale * self._errors.offsets(source, drawn, steps, *own)
            return made[source]

        return np.array([paths_of(source) for source in sources])

    def _figures(self, trial: _Trial, paths: Floats) -> Floats:
        """Of `paths` (..., steps), on the steps with a reading: the values at the scored steps,
        and the extremes over the first half and over all. They are in the model's units."""
        origins, row = self._held_out.origins, trial.row
        history, known = origins.history(row), ~np.isnan(self._held_out.actual[row, trial.columns])
        centre = origins.readings(row, origins.centre[row, trial.columns])
        if not known.any():
            return np.zeros((*paths.shape[:-1], len(_SCORED_STEPS) + 4))
        paths = history.kind.near(paths, centre)[..., known] - centre[0]
        last = paths.shape[-1] - 1
        parts = (paths[..., : last // 2 + 1], paths)
        extremes = np.stack([end(part, axis=-1) for part in parts for end in (np.max, np.min)], -1)
        values = paths[..., np.rint(_SCORED_STEPS * last).astype(np.int64)]
        unit = self._held_out.panel.error_unit(int(origins.series[row]))
        figures: Floats = np.concatenate([values, extremes], axis=-1) / unit
        return figures

    @staticmethod
    def _scores(misses: Floats) -> Floats:
        """The CRPS at each trial, as the mean pinball loss of the ordered paths."""
        ordered = np.sort(misses, axis=-1)
        slopes = (0.5 - (np.arange(ordered.shape[-1]) + 0.5) / ordered.shape[-1]).astype(np.float32)
        losses = np.abs(ordered).mean(axis=-1) / 2 + ordered @ slopes / len(slopes)
        return np.asarray(losses.mean(axis=-1), np.float64)


def _best_mixture(
    misses: Floats, first: int, score: Callable[[Floats], Floats]
) -> tuple[list[int], Floats]:
    """Start from the best source alone, and give each share in turn to the source that helps most.

    Returns each share's source, and the mixture's score at each trial.
    """
    shares, mixed = [first] * SHARES, misses[first].copy()
    for share in range(SHARES):
        options = np.repeat(mixed[None], len(misses), axis=0)
        options[..., share::SHARES] = misses[..., share::SHARES]
        shares[share] = int(score(options).mean(axis=1).argmin())
        mixed = options[shares[share]]
    return shares, score(mixed)
