"""How strongly one series of a fleet responds to each of the effects that the fleet shares."""

import numpy as np

from forerun_models.base.arrays import Floats

# Iterations, and the fewest complete windows to estimate from. Both are guesses.
_ROUNDS, _FEWEST_ROWS = 3, 40
# A gain stays 1 unless it differs by this many standard errors. A guess.
_BY_CHANCE = 2.5


def fit_gains(readings: Floats, effects: Floats, season: int) -> Floats:
    """A factor for each column of `effects` (cells, parts), by Cochrane-Orcutt estimation.

    Both sides are prewhitened by an autoregression, so that a cycle or a drift that they merely
    share does not count.
    """
    gains, both = np.ones(effects.shape[1]), np.column_stack([readings, effects])
    around = (season - 1, season, season + 1) if 1 < season < len(readings) / 3 else ()
    lags = np.unique([0, 1, 2, 3, *around])
    windows = both[np.arange(lags[-1], len(both))[:, None] - lags]
    windows = windows[~np.isnan(windows).any(axis=(1, 2))]
    if len(windows) < _FEWEST_ROWS:
        return gains
    windows = windows - windows.mean(axis=0)
    for _ in range(_ROUNDS):
        rest = windows @ np.append(1, -gains)
        taps = np.append(1, -np.linalg.lstsq(rest[:, 1:], rest[:, 0])[0])
        whitened = taps @ windows
        x, y = whitened[:, 1:], whitened[:, 0] - whitened[:, 1:].sum(axis=1)
        inverse = np.linalg.pinv(x.T @ x, 1e-10)
        departures = inverse @ x.T @ y
        threshold = _BY_CHANCE**2 * np.diag(inverse) * np.square(y - x @ departures).mean()
        gains = 1 + departures * np.maximum(1 - threshold / (departures**2 + 1e-300), 0)
    return gains
