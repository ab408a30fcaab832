"""How strongly one series of a fleet answers each of the effects that the fleet shares."""

import numpy as np

from forerun_models.base.arrays import Floats

_ROUNDS, _FEWEST_ROWS = 3, 40
# In standard errors. A series that departs from the fleet by less stays with it.
_BY_CHANCE = 2.5


def fit_gains(readings: Floats, effects: Floats, season: int) -> Floats:
    """A factor for each column of `effects` (cells, parts), by Cochrane and Orcutt's turns.

    Both sides are first freed of what their own past foretells, or a cycle or a drift that they
    merely share would count.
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
        fresh = taps @ windows
        x, y = fresh[:, 1:], fresh[:, 0] - fresh[:, 1:].sum(axis=1)
        inverse = np.linalg.pinv(x.T @ x, 1e-10)
        departures = inverse @ x.T @ y
        doubt = _BY_CHANCE**2 * np.diag(inverse) * np.square(y - x @ departures).mean()
        gains = 1 + departures * np.maximum(1 - doubt / (departures**2 + 1e-300), 0)
    return gains
