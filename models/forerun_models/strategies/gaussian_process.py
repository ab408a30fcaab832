"""Gaussian process regression on time, with a covariance that is fitted to the series.

On a regular grid its forecast of the next change is a fixed filter on the window's changes, so the
filter is all that is stored.
"""

import numpy as np

from forerun_models.base.arrays import Floats, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.learning import covariances
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Direct, Predictor, Shapes
from forerun_models.series.cycles import common_periods
from forerun_models.series.examples import Examples

# The window is as long as this quantile of the history that the origins have. It can be longer than
# a regression's, because only a few dozen variances are learned. It was tuned on the benchmarks'
# training rows.
_WINDOW_QUANTILE = 0.6
# The windows whose spectra are averaged. It bounds time.
_SAMPLED_WINDOWS = 64


class GaussianProcess(Direct):
    """Splits the recent past into a level, cycles and noise, and lets each fade at its own pace."""

    name = "gaussian_process"

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        from scipy.linalg import solve_toeplitz

        usual = np.quantile(data.age[data.origins(1)], _WINDOW_QUANTILE)
        lags, calendar = max(self.lags or min(int(usual), MAX_LAGS), 3), budget.options.periods
        cycles = sorted({period for period in (data.season, *calendar) if 1 < period < lags})
        waves = [wave for wave in common_periods(data.samples(), calendar) if wave <= lags / 2]
        processes = covariances.processes(lags, cycles, waves)
        budget.report(0.5)
        changes = np.diff(data.windows(thin(data.origins(lags), _SAMPLED_WINDOWS), lags))
        covariance = covariances.fit_variances(changes, processes, data.horizon) @ processes
        # A little noise keeps the system solvable when the series has none.
        covariance[0] *= 1 + 1e-9
        taps = solve_toeplitz(covariance[:-1], covariance[1:])[::-1]
        weights = {"taps": taps.copy(), "response": _impulse_response(taps, data.horizon)}
        return Predictor(self.model_copy(update={"lags": lags}), weights)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        return {"taps": (max(self.context() - 1, 1),), "response": (horizon,)}

    def block_of(self, weights: Weights) -> int:
        return len(weights["response"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        """The same as applying the filter step by step, but a whole block at once."""
        taps, response, block = weights["taps"], weights["response"], self.block_of(weights)

        def next_block(cells: Floats) -> Floats:
            from_known = _convolved(np.diff(cells), taps[::-1], len(taps) - 1, block)
            return cells[:, -1:] + _convolved(from_known, response, 0, block)

        return feed_back(next_block, windows, horizon, correct)


def _convolved(rows: Floats, taps: Floats, first: int, count: int) -> Floats:
    """`count` cells of each row's full convolution with `taps`, from `first` on."""
    size = 1 << max(rows.shape[1] + len(taps) - 2, first + count).bit_length()
    return np.fft.irfft(np.fft.rfft(rows, size) * np.fft.rfft(taps, size))[:, first : first + count]


def _impulse_response(taps: Floats, steps: int) -> Floats:
    """How far the value has moved at each step, after a change of 1 at the first."""
    from scipy.signal import lfilter

    response: Floats = lfilter([1.0], np.append(1.0, -taps[::-1]), np.ones(steps))
    return response
