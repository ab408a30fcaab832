"""Whether the next reading is a nonlinear function of a few lags, and of how many.

A ridge regression cannot tell: to it a chaotic map is noise. So each reading is also forecast from
its nearest neighbours in a delay embedding, as in simplex projection (Sugihara and May 1990).
"""

import numpy as np

from forerun_models.base.arrays import Floats, thin
from forerun_models.series.examples import Examples

# The numbers of lags that are tried. Neighbours grow too far apart in more dimensions.
_DIMENSIONS = (1, 2, 3, 4, 5, 6, 8)
# The neighbours that are averaged, and the fewest windows to judge from. Guesses.
_NEIGHBOURS, _FEWEST_WINDOWS = 4, 30
# The older windows that are searched, and the newer ones that are forecast. They bound time.
_MOST_SEARCHED, _MOST_FORECAST = 2_000, 250
# The series counts as nonlinear if the neighbours leave less than this share of the error of a
# linear fit to the same lags. On a noisy linear series they leave about 1.1.
_NONLINEAR_SHARE = 0.7


def nonlinear_lags(data: Examples) -> int | None:
    """The number of lags whose neighbours forecast best, or None if a linear model does as well."""
    most = min(_DIMENSIONS[-1], data.most_lags())
    origins = data.origins(most)
    origins = origins[~np.isnan(data.targets(origins, 1)[:, 0])]
    if len(origins) < _FEWEST_WINDOWS:
        return None
    cut = 3 * len(origins) // 4
    older, newer = origins[:cut][-_MOST_SEARCHED:], thin(origins[cut:], _MOST_FORECAST)
    x, new_x = data.windows(older, most), data.windows(newer, most)
    y, new_y = data.targets(older, 1)[:, 0], data.targets(newer, 1)[:, 0]
    # Squared errors, since a median of neighbours wins on absolute ones wherever readings rest.
    errors, distances = dict[int, float](), np.zeros((len(newer), len(older)))
    for lags in range(1, most + 1):
        distances += np.square(new_x[:, -lags, None] - x[:, -lags])
        if lags in _DIMENSIONS:
            errors[lags] = _error(_from_neighbours(distances, y), new_y)
    design, new_design = (np.column_stack([each, np.ones(len(each))]) for each in (x, new_x))
    linear = _error(new_design @ np.linalg.lstsq(design, y)[0], new_y)
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] + 1e-6 < _NONLINEAR_SHARE * linear else None


def _from_neighbours(distances: Floats, outcomes: Floats) -> Floats:
    """The neighbours' mean outcome, where the nearest count most. `distances` are squared."""
    near = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    own = np.sqrt(np.take_along_axis(distances, near, axis=1)) + 1e-12
    shares = np.exp(-own / own.min(axis=1, keepdims=True))
    mean: Floats = (shares * outcomes[near]).sum(axis=1) / shares.sum(axis=1)
    return mean


def _error(forecasts: Floats, actual: Floats) -> float:
    return float(np.sqrt(np.square(forecasts - actual).mean()))
