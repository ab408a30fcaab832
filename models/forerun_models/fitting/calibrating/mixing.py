"""Choosing the sources of a distribution's paths by a proper score."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.fitting.calibrating.candidates import error_sources, outcome_sources
from forerun_models.fitting.calibrating.drift_share import DriftShare
from forerun_models.fitting.calibrating.held_out import HeldOut
from forerun_models.fitting.calibrating.scores import clearly_beats, crps, figure_weights
from forerun_models.fitting.calibrating.trials import (
    FEWEST_TRIALS,
    VALUES,
    Trial,
    make_trials,
)
from forerun_models.learning.contract import Method, Strategy
from forerun_models.uncertainty.distribution import Distribution, states_at
from forerun_models.uncertainty.error_paths import ErrorPaths
from forerun_models.uncertainty.sources import MIRRORED_ERRORS, PLAIN_ERRORS, SHARES, Source, draws

# These bound the time: the paths of a source in the first round and in the final one, and the
# sources of outcomes and of errors that reach the final one.
_FIRST_PATHS, _FINAL_PATHS, _OUTCOME_FINALISTS, _ERROR_FINALISTS = 4 * SHARES, 16 * SHARES, 9, 3
# With fewer held-out horizons than this, nothing is chosen. A guess.
_FEWEST_HORIZONS = 1.5
# A mixture gets all the shares at this gain, and fewer below it. On simulated random walks, where
# nothing can be gained, the best of so many sources gains up to half of this by chance.
_FULL_GAIN = 0.09

# From misses (..., trials, figures, paths) to the score at each trial.
Scorer = Callable[[Floats], Floats]


class SourceChooser:
    """Scores each source of outcomes once, though a fit chooses twice."""

    def __init__(self, held_out: HeldOut, strategy: Strategy) -> None:
        self._strategy = strategy
        self._sources = outcome_sources(held_out, few=strategy.effort < 1)
        self._trials = make_trials(held_out, self._sources, strategy.effort)
        self._drift = DriftShare(strategy.effort)
        self._counts = (~np.isnan(held_out.later.actual)).sum(axis=1)
        self._first_round = {
            trial: crps(_outcome_misses(trial, self._sources, _FIRST_PATHS))
            for trial in self._trials
            if trial.outcomes
        }

    def choose(self, held_out: HeldOut) -> Distribution:
        """The best distribution on what `held_out` knows."""
        # A counter's errors are one-sided, since it can rise in a burst and never fall.
        counts = any(part.kind.name == "counter" for part in held_out.panel.parts)
        default = PLAIN_ERRORS if counts else MIRRORED_ERRORS
        whole = (~np.isnan(held_out.later.actual)).sum(axis=1) == self._counts
        trials = [trial for trial in self._trials if trial.in_training or whole[trial.row]]
        count = sum(not trial.in_training for trial in trials)
        enough = count >= FEWEST_TRIALS and held_out.horizons >= _FEWEST_HORIZONS
        errors, rows = held_out.error_paths(with_states=enough)
        fallback, shares = default, (default,) * SHARES
        if enough:
            contest = _Contest(held_out, trials, errors, rows, default)
            fallback, shares = contest.winners(self._outcome_mixture(trials))
        # A single method's point forecast stays its own, so that it is what its name says.
        by_median = not isinstance(self._strategy, Method) and set(shares) != {MIRRORED_ERRORS}
        rest = held_out.scales, by_median, held_out.phase_weight
        chosen = Distribution(errors, shares, fallback, *rest, spread=held_out.regression).trimmed()
        # Drift paths would ignore a plan for other signals.
        if held_out.has_signals or self._strategy.drift_paths == "never":
            return chosen
        return self._drift.given_to(chosen, trials).trimmed()

    def _outcome_mixture(self, trials: list[Trial]) -> list[Source]:
        """The source of each share, if all were outcomes. Empty if there are too few of those."""
        trials = [trial for trial in trials if trial.outcomes]
        if len(trials) < FEWEST_TRIALS:
            return []
        losses = np.mean([self._first_round[trial] for trial in trials], axis=0)
        weights = figure_weights(losses)
        # Where sources score alike, those with more neighbours give steadier odds.
        scores = losses @ weights * [1 + 1 / source.neighbours for source in self._sources]
        finalists = [self._sources[n] for n in scores.argsort()[:_OUTCOME_FINALISTS]]
        misses = np.stack([_outcome_misses(trial, finalists, _FINAL_PATHS) for trial in trials], 1)
        shares, _ = _best_mixture(misses, lambda each: crps(each) @ weights)
        return [finalists[n] for n in shares]


def _outcome_misses(trial: Trial, sources: list[Source], count: int) -> Floats:
    assert trial.outcomes
    return trial.misses(trial.outcomes.paths(sources, draws(count, False).place, trial.columns + 1))


class _Contest:
    """Sources of errors against a mixture of outcomes."""

    def __init__(
        self,
        held_out: HeldOut,
        trials: list[Trial],
        errors: ErrorPaths,
        error_rows: Ints,
        default: Source,
    ) -> None:
        self._held_out, self._trials = held_out, trials
        self._errors, self._error_rows, self._default = errors, error_rows, default
        self._third = held_out.scales.horizon * held_out.later.horizons / 3
        self._later = np.array([not trial.in_training for trial in trials])

    def winners(self, outcomes: list[Source]) -> tuple[Source, tuple[Source, ...]]:
        """The fallback and the shares. `outcomes` has a source for each share, or none."""
        plain = list(dict.fromkeys([self._default, PLAIN_ERRORS]))
        sources = [*plain, *error_sources(self._errors)]
        misses = self._error_misses(sources)
        options = [[source] * SHARES for source in sources]
        if outcomes:
            theirs = self._mixture_misses(outcomes, misses[0])
            misses[:, ~self._later] *= self._optimism(misses[0], theirs)
            misses = np.concatenate([misses, theirs[None]])
            options.append(outcomes)
        losses = crps(misses)
        weights = figure_weights(losses.mean(axis=1))
        alone, later = losses @ weights, self._later
        last = len(plain) - 1
        held = list(compress(self._trials, later))
        fallback = last if clearly_beats(alone[last, later], alone[0, later], held) else 0
        ranked = len(plain) + alone[len(plain) : len(sources), later].mean(axis=1).argsort()
        kept = [*range(len(plain)), *ranked[:_ERROR_FINALISTS], *range(len(sources), len(options))]
        shares, mixed = _best_mixture(misses[kept], lambda each: crps(each) @ weights)
        won = 0
        if clearly_beats(mixed, alone[fallback], self._trials):
            won = min(
                round(SHARES * (1 - mixed.sum() / alone[fallback].sum()) / _FULL_GAIN), SHARES
            )
        shares[won:] = [fallback] * (SHARES - won)
        return plain[fallback], tuple(options[kept[n]][share] for share, n in enumerate(shares))

    def _optimism(self, errors: Floats, outcomes: Floats) -> float:
        """The factor by which error paths score too well on training trials, beside outcomes.

        Their misses there are multiplied by it, because the model was fitted on those readings.
        Training trials can then count against error paths, but never for them.
        """
        ours, theirs = (crps(each)[:, VALUES].sum(axis=1) + 1e-12 for each in (errors, outcomes))
        later = self._later
        if later.all():
            return 1.0
        ratios = [ours[trials].sum() / theirs[trials].sum() for trials in (later, ~later)]
        return float(np.clip(ratios[0] / ratios[1], 1, 10))

    def _error_misses(self, sources: list[Source]) -> Floats:
        """(sources, trials, figures, paths)."""
        held_out, misses = self._held_out, []
        for in_training, stretch in ((True, held_out.training), (False, held_out.later)):
            trials = [trial for trial in self._trials if trial.in_training == in_training]
            if not trials:
                continue
            origins, rows = stretch.origins, np.array([trial.row for trial in trials])
            states = states_at(origins, rows, held_out.scales, self._errors.states)
            distances = self._errors.distances(states)
            for number, trial in enumerate(trials):
                own = {name: each[number] for name, each in distances.items()}
                rest = trial.columns + 1, own, self._allowed(trial)
                offsets = [
                    self._errors.offsets(source, draws(_FINAL_PATHS, source.mirrored), *rest)
                    for source in sources
                ]
                cells = trial.row, trial.columns
                misses.append(trial.misses(origins.centre[cells] + origins.scale[cells] * offsets))
        return np.stack(misses, axis=1)

    def _allowed(self, trial: Trial) -> Bools | None:
        """A held-out origin may not use its own series' errors within a third of the held-out
        time. They would tell it of its own readings, or of the conditions at the time."""
        if trial.in_training:
            return None
        panel, rows = self._held_out.panel, self._error_rows
        apart = np.abs(panel.times[rows] - panel.times[trial.row]) >= self._third
        allowed: Bools = apart | (panel.which[rows] != trial.series)
        return allowed if allowed.any() else None

    def _mixture_misses(self, shares: list[Source], fallback: Floats) -> Floats:
        """Like `fallback`, (trials, figures, paths), which serves where outcomes do not suit."""
        misses = fallback.copy()
        for own, trial in zip(misses, self._trials, strict=True):
            each = _outcome_misses(trial, shares, _FINAL_PATHS) if trial.outcomes else ()
            for share, found in enumerate(each):
                if trial.outcomes and trial.outcomes.suits(shares[share]):
                    own[:, share::SHARES] = found[:, share::SHARES]
        return misses


def _best_mixture(misses: Floats, score: Scorer) -> tuple[list[int], Floats]:
    """Start from the best source alone, and give each share in turn to the source that helps most.

    Returns each share's source, and the mixture's score at each trial.
    """
    first = int(score(misses).mean(axis=1).argmin())
    shares, mixed = [first] * SHARES, misses[first].copy()
    for share in range(SHARES):
        options = np.repeat(mixed[None], len(misses), axis=0)
        options[..., share::SHARES] = misses[..., share::SHARES]
        shares[share] = int(score(options).mean(axis=1).argmin())
        mixed = options[shares[share]]
    return shares, score(mixed)
