"""Choosing the sources of a distribution's paths by a proper score.

`misses` are those of `Trials.misses`, with any sources or mixtures on a first axis.
"""

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.base.tuning import TUNING
from forerun_models.fitting.calibrating.band_share import with_band_share
from forerun_models.fitting.calibrating.candidates import analogue_sources
from forerun_models.fitting.calibrating.held_out import HeldOut
from forerun_models.fitting.calibrating.scores import clearly_beats, crps, figure_weights
from forerun_models.fitting.calibrating.trials import VALUES, Trials
from forerun_models.learning.contract import Method, Strategy
from forerun_models.paths.analogues import Analogues
from forerun_models.paths.distribution import Distribution
from forerun_models.paths.drift import network_paths
from forerun_models.paths.errors import Errors
from forerun_models.paths.sources import (
    DRIFT,
    FEWEST_PATHS,
    MIRRORED_ERRORS,
    PLAIN_ERRORS,
    SHARES,
    PathSource,
    draws,
)

# These bound the time: the paths of a source in the first round, the sources that reach the final
# one, and the drift network's trials of each series.
_FIRST_PATHS, _FINALISTS, _DRIFT_TRIALS = 4 * SHARES, 9, 24


class SourceChooser:
    """A fit chooses twice, so this keeps what does not depend on the held-out errors."""

    def __init__(self, held_out: HeldOut, strategy: Strategy) -> None:
        self._strategy, self._scales = strategy, held_out.scales
        self.trials = trials = Trials.of(held_out, strategy.effort)
        self._counts = (~np.isnan(held_out.later.actual)).sum(axis=1)
        sources = analogue_sources(held_out, strategy.effort)
        self._sources = sources if _are_enough(trials, held_out) else []
        self._found = np.zeros(len(trials.rows), np.bool_)
        self._final: dict[PathSource, Floats] = {}
        if self._sources:
            self._analogues = Analogues.find(trials.origins, self._sources, self._scales)
            self._found = self._analogues.moments > 0
            self._first = np.array([crps(self._misses(s, _FIRST_PATHS)) for s in self._sources])

    def choose(self, held_out: HeldOut) -> Distribution:
        """The best distribution on what `held_out` knows."""
        # A counter's errors are one-sided, since it can rise in a burst and never fall.
        fallback = PLAIN_ERRORS if held_out.later.origins.counters.any() else MIRRORED_ERRORS
        kept = Errors.rows_to_keep(held_out.later.errors)
        errors = with_band_share(Errors.of(held_out.later.errors[kept]), fallback, held_out.later)
        shares = [fallback] * SHARES
        is_whole = (~np.isnan(held_out.later.actual)).sum(axis=1) == self._counts
        is_used, later = self._found.copy(), ~self.trials.in_training
        is_used[later] = is_whole[self.trials.rows[later]]
        # Drift paths would ignore a plan for other signals.
        follows_drift = self._strategy.drift_paths != "never" and not held_out.has_signals
        if is_used[later].any():
            trials = self.trials.take(used := np.flatnonzero(is_used))
            sources = list(dict.fromkeys([fallback, PLAIN_ERRORS]))
            allowed = _allowed(trials, held_out, kept)
            origins, rest = trials.scaled_as(held_out), (FEWEST_PATHS, trials.columns, allowed)
            misses = np.array([trials.misses(errors.paths(origins, s, *rest)) for s in sources])
            mixed = misses[0]
            if _are_enough(trials, held_out):
                fallback, shares, mixed = self._beside_errors(trials, used, sources, misses)
            if follows_drift:
                count = self._drift_shares(trials, mixed)
                shares[SHARES - count :] = [DRIFT] * count
        # A single method's point forecast stays its own, so that it is what its name says.
        is_mixed = not set(shares) <= {MIRRORED_ERRORS, DRIFT}
        by_median = is_mixed and not isinstance(self._strategy, Method)
        uses = by_median, held_out.phase_weight, follows_drift, held_out.regression
        return Distribution(errors, tuple(shares), fallback, self._scales, *uses)

    def _misses(self, source: PathSource, count: int) -> Floats:
        steps = self.trials.columns + 1
        return self.trials.misses(self._analogues.paths(source, draws(count).place, steps))

    def _final_misses(self, source: PathSource) -> Floats:
        if source not in self._final:
            self._final[source] = self._misses(source, FEWEST_PATHS)
        return self._final[source]

    def _analogue_shares(self, used: Ints) -> list[PathSource]:
        """The source of each share, if all were analogues. Empty if few trials have any."""
        if len(used := used[self._found[used]]) < TUNING.fewest_trials:
            return []
        losses = self._first[:, used].mean(axis=1)
        weights = figure_weights(losses)
        finalists = [self._sources[n] for n in (losses @ weights).argsort()[:_FINALISTS]]
        misses = np.array([self._final_misses(source)[used] for source in finalists])
        return [finalists[n] for n in _best_mixture(misses, weights)]

    def _beside_errors(
        self, trials: Trials, used: Ints, errors: list[PathSource], misses: Floats
    ) -> tuple[PathSource, list[PathSource], Floats]:
        """The fallback, the shares and their misses, given the `misses` of the `errors`."""
        options, later = [[source] * SHARES for source in errors], ~trials.in_training
        if analogues := self._analogue_shares(used):
            theirs = misses[0].copy()
            for share, source in enumerate(analogues):
                suited, own = self._analogues.suit(source)[used], slice(share, None, SHARES)
                theirs[suited, :, own] = self._final_misses(source)[used[suited], :, own]
            misses[:, ~later] *= _optimism(misses[0], theirs, later)
            misses, options = np.concatenate([misses, theirs[None]]), [*options, analogues]
        losses = crps(misses)
        weights = figure_weights(losses.mean(axis=1))
        alone, last, held = losses @ weights, len(errors) - 1, trials.take(np.flatnonzero(later))
        fallback = last if clearly_beats(alone[last, later], alone[0, later], held) else 0
        picks, won = _best_mixture(misses, weights), 0
        if clearly_beats(scores := crps(_mixed(misses, picks)) @ weights, alone[fallback], trials):
            gain = 1 - scores.sum() / alone[fallback].sum()
            won = min(round(SHARES * gain / TUNING.full_source_gain), SHARES)
        picks[won:] = [fallback] * (SHARES - won)
        shares = [options[pick][share] for share, pick in enumerate(picks)]
        return errors[fallback], shares, _mixed(misses, picks)

    def _drift_shares(self, trials: Trials, ours: Floats) -> int:
        """How many of the last shares the network clearly earns on the held-out trials."""
        able = np.flatnonzero(~trials.in_training & (trials.origins.turns == 0))
        most = int(self._strategy.effort**0.5 * _DRIFT_TRIALS) * len(trials.origins.histories)
        if not len(used := thin(able, most)):
            return 0
        trials = trials.take(used)
        paths = network_paths(trials.origins, self._scales, FEWEST_PATHS)[..., trials.columns]
        is_drift = draws(FEWEST_PATHS).share >= SHARES - np.arange(SHARES + 1)[:, None]
        losses = crps(np.where(is_drift[:, None, None], trials.misses(paths), ours[used]))
        scores = losses @ figure_weights(losses.mean(axis=1))
        best = int(scores.mean(axis=1).argmin())
        return best if clearly_beats(scores[best], scores[0], trials) else 0


def _are_enough(trials: Trials, held_out: HeldOut) -> bool:
    count = int((~trials.in_training).sum())
    return count >= TUNING.fewest_trials and held_out.horizons >= TUNING.fewest_horizons_to_mix


def _allowed(trials: Trials, held_out: HeldOut, stored: Ints) -> Bools:
    """For each trial, the `stored` errors that it may use.

    A held-out origin may not use its own series' errors within a third of the held-out time. They
    would tell it of its own readings, or of the conditions at the time.
    """
    panel, later = held_out.panel, ~trials.in_training
    third, rows = held_out.scales.horizon * held_out.later.horizons / 3, trials.rows[later, None]
    allowed = np.ones((len(later), len(stored)), np.bool_)
    apart = np.abs(panel.times[stored] - panel.times[rows]) >= third
    allowed[later] = apart | (panel.which[stored] != panel.which[rows])
    allowed[~allowed.any(axis=1)] = True
    return allowed


def _optimism(errors: Floats, analogues: Floats, later: Bools) -> float:
    """The factor by which errors score too well on training trials, beside analogues.

    Their misses there are multiplied by it, because the model was fitted on those readings.
    Training trials can then count against errors, but never for them.
    """
    if later.all():
        return 1.0
    ours, theirs = (crps(each)[:, VALUES].sum(axis=1) + 1e-12 for each in (errors, analogues))
    ratios = [ours[trials].sum() / theirs[trials].sum() for trials in (later, ~later)]
    return float(np.clip(ratios[0] / ratios[1], 1, 10))


def _mixed(misses: Floats, picks: list[int]) -> Floats:
    """Each share's paths from the source that is picked for it."""
    mixed: Floats = misses[0].copy()
    for share, pick in enumerate(picks):
        mixed[..., share::SHARES] = misses[pick, ..., share::SHARES]
    return mixed


def _best_mixture(misses: Floats, weights: Floats) -> list[int]:
    """Start from the best source alone, and give each share in turn to the one that helps most."""
    picks = [int((crps(misses) @ weights).mean(axis=1).argmin())] * SHARES
    for share in range(SHARES):
        options = np.repeat(_mixed(misses, picks)[None], len(misses), axis=0)
        options[..., share::SHARES] = misses[..., share::SHARES]
        picks[share] = int((crps(options) @ weights).mean(axis=1).argmin())
    return picks
