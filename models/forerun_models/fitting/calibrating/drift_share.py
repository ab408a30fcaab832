"""How many of a distribution's shares the drift network gets within the trained horizon."""

from dataclasses import replace

import numpy as np

from forerun_models.base.arrays import Floats, thin
from forerun_models.fitting.calibrating.scores import clearly_beats, crps, figure_weights
from forerun_models.fitting.calibrating.trials import Trial
from forerun_models.uncertainty.distribution import Distribution
from forerun_models.uncertainty.drifting import network_paths
from forerun_models.uncertainty.prediction import FEWEST_PATHS
from forerun_models.uncertainty.sources import DRIFT, SHARES, draws

# The trials that are run. It bounds the time.
_MOST_TRIALS = 24


class DriftShare:
    """Runs the network once for each trial, though a fit chooses twice."""

    def __init__(self, effort: float) -> None:
        self._most = int(effort**0.5 * _MOST_TRIALS)
        self._misses: dict[Trial, Floats] = {}

    def given_to(self, chosen: Distribution, trials: list[Trial]) -> Distribution:
        """With the number of shares that scores best on the held-out `trials`, if it clearly does.

        The network takes the last shares, which are the first to fall back to plain errors.
        """
        chosen = replace(chosen, follows_drift=True)
        trials = [
            t for t in trials if not t.in_training and chosen.follows_drift_at(t.origins, t.row)
        ]
        trials = [trials[n] for n in thin(np.arange(len(trials)), self._most)]
        if not trials:
            return chosen
        new = [trial for trial in trials if trial not in self._misses]
        rows = [trial.row for trial in new]
        found = network_paths(trials[0].origins, rows, chosen.scales, FEWEST_PATHS)
        for trial, paths in zip(new, found, strict=True):
            self._misses[trial] = trial.misses(paths[None, :, trial.columns])[0]
        theirs = np.array([self._misses[trial] for trial in trials])
        ours = np.array([_own_misses(chosen, trial) for trial in trials])
        is_drift = draws(FEWEST_PATHS, False).share >= SHARES - np.arange(SHARES + 1)[:, None]
        losses = crps(np.where(is_drift[:, None, None], theirs, ours))
        scores = losses @ figure_weights(losses.mean(axis=1))
        best = int(scores.mean(axis=1).argmin())
        count = best if clearly_beats(scores[best], scores[0], trials) else 0
        return replace(chosen, shares=chosen.shares[: SHARES - count] + (DRIFT,) * count)


def _own_misses(distribution: Distribution, trial: Trial) -> Floats:
    paths = distribution.paths(trial.origins, trial.row, FEWEST_PATHS)
    own: Floats = trial.misses(paths[None, :, trial.columns])[0]
    return own
