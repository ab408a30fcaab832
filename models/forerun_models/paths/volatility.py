"""How much larger or smaller than usual a forecast's errors are likely to be.

It depends on the recent absolute residuals of a small autoregression.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.base.tuning import TUNING
from forerun_models.series.examples import Examples

# The autoregression's lags, the longest cycle and the most cycles that are used, and the most steps
# that count as recent. They bound the time of a forecast.
_NEAR_LAGS, LONGEST_SEASON, _CYCLES, _MOST_RECENT_STEPS = 8, 400, 4, 600
_CELLS_PER_BATCH = 500_000
# The held-out origins that are measured, of each series and in all. They bound time.
_MEASURED, _MOST_MEASURED = 200, 4_000


class ResidualSizes(NamedTuple):
    """Of the held-out readings. An artifact stores them in this order."""

    mean: float
    # The logarithms of the lowest and highest recent mean, over `mean`.
    calmest: float = 0.0
    roughest: float = 0.0
    # The largest that came twice in a row.
    largest_pair: float = 0.0


@dataclass(frozen=True)
class Volatility:
    """A residual is the absolute error of the autoregression with these `coefficients`."""

    horizon: int
    season: int
    coefficients: Floats
    usual: ResidualSizes

    @classmethod
    def of(cls, data: Examples) -> "Volatility":
        """Its autoregression on the training `data`. It is then `measured` on held-out readings."""
        season = data.season if data.season <= LONGEST_SEASON else 1
        made = cls(data.horizon, season, np.zeros(0), ResidualSizes(0.0))
        lags, readings = made._lags, np.flatnonzero(~np.isnan(data.observed))
        cells = thin(readings[data.age[readings] >= lags[-1]], 5_000)
        before = data.filled[cells[:, None] - lags]
        x, y = before[:, 1:] - before[:, :1], data.observed[cells] - before[:, 0]
        damping = (1e-6 * len(x) + 10 * np.square(y).sum() / max(len(y), 1) + 1e-12) * np.eye(
            x.shape[1]
        )
        slopes = np.linalg.solve(x.T @ x + damping, x.T @ y)
        return replace(made, coefficients=np.append(1 - slopes.sum(), slopes))

    @classmethod
    def unmeasured(cls, horizon: int) -> "Volatility":
        """No residual is unusual to it."""
        usual = ResidualSizes(MAX_MAGNITUDE, -np.log(1e9), np.log(1e9), 100 * MAX_MAGNITUDE)
        return cls(horizon, 1, np.eye(_NEAR_LAGS)[0], usual)

    def roughness(self, values: Floats, origins: Ints) -> Floats:
        """The mean residual before each origin. In a fleet, it is the unit of a series' others."""
        size = max(_CELLS_PER_BATCH // self.window, 1)
        parts = np.split(origins, range(size, len(origins), size))
        means = [
            _mean(np.minimum(self._residuals(values, part, self.window), 20)) for part in parts
        ]
        return np.concatenate(means)

    def measured(
        self, values: Floats, origins: Ints, units: Floats, scale: float, series: int
    ) -> "Volatility":
        """The calmest and the roughest spell are those of all the `series`, since what one of a
        fleet went through is known for all."""
        some = thin(np.arange(len(origins)), min(_MEASURED * series, _MOST_MEASURED))
        residuals = self._newest(values, origins[some], units[some])
        real = residuals[~np.isnan(residuals)]
        mean = np.minimum(real, 3 * np.quantile(real, 0.97)).mean() if len(real) else 0.0
        made = replace(self, usual=ResidualSizes(float(mean + 1e-9 * scale)))
        recent = made._recent(made._clipped(residuals))
        twice = np.fmax(np.minimum(residuals[:, 1:], residuals[:, :-1]), 0).max()
        largest = np.clip(twice, TUNING.residual_clip * made.usual.mean, 100 * made.usual.mean)
        calmest, roughest = np.quantile(recent, [0.01 / series, 1 - 0.01 / series]).tolist()
        return replace(made, usual=ResidualSizes(made.usual.mean, calmest, roughest, largest))

    @cached_property
    def _lags(self) -> Ints:
        return np.unique([*range(1, _NEAR_LAGS + 1), self.season, self.season + 1])

    @property
    def _long(self) -> int:
        return min(max(8 * self.horizon, 96), _MOST_RECENT_STEPS)

    @property
    def window(self) -> int:
        return max(self._long, _CYCLES * self.season) + int(self._lags[-1])

    def scales(self, values: Floats, origins: Ints, units: Floats) -> tuple[Floats, Bools]:
        """For each origin, a factor of about 1, and whether its recent residuals are usual.

        `origins` are readings. `units` is each one's `roughness` in a fleet, and otherwise 1.
        """
        size = max(_CELLS_PER_BATCH // self.window, 1)
        batches = [slice(at, at + size) for at in range(0, len(origins), size)]
        recent = np.concatenate(
            [
                self._recent(self._clipped(self._newest(values, origins[b], units[b])))
                for b in batches
            ]
        )
        # Within what was seen, a change of size is partly chance. Beyond it, it counts in full.
        power = TUNING.short_power + TUNING.long_power
        beyond = recent - recent.clip(self.usual.calmest, self.usual.roughest)
        is_usual = beyond <= np.log(TUNING.unusual_residuals)
        return np.exp(power * recent + (1 - power) * beyond), is_usual

    def breaks(self, values: Floats, origins: Ints, units: Floats) -> Bools:
        """For each origin, whether its last two residuals are both unheard of.

        One may be a spike. Two mean that the sensor is doing something that the model never saw.
        """
        cells = origins[:, None, None] - np.arange(2)[:, None] - np.append(0, self._lags)
        seen = np.where(cells >= 0, values[np.maximum(cells, 0)], np.nan).clip(
            -MAX_MAGNITUDE, MAX_MAGNITUDE
        )
        lesser: Floats = np.abs((seen[..., 1:] - seen[..., :1]) @ self.coefficients).min(axis=1)
        return lesser > self.usual.largest_pair * units

    def _newest(self, values: Floats, origins: Ints, units: Floats) -> Floats:
        return self._residuals(values, origins, self._long + int(self._lags[-1])) / units[:, None]

    def _residuals(self, values: Floats, origins: Ints, window: int) -> Floats:
        """For each origin, newest first, with NaN where there was no reading."""
        cells = origins[:, None] - np.arange(window)
        windows = np.where(cells >= 0, values[np.maximum(cells, 0)], np.nan)
        windows = windows.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        missing, count = np.isnan(windows), window - int(self._lags[-1])
        for row in np.flatnonzero(missing.any(axis=1)):
            known = np.flatnonzero(~missing[row])
            windows[row] = np.interp(np.arange(window), known, windows[row, known], right=np.nan)
        windows -= windows[:, :1]
        errors = np.where(missing[:, :count], np.nan, windows[:, :count])
        for lag, coefficient in zip(self._lags.tolist(), self.coefficients.tolist(), strict=True):
            errors -= coefficient * windows[:, lag : lag + count]
        return np.abs(errors)

    def _clipped(self, residuals: Floats) -> Floats:
        """In usual residuals."""
        residuals = residuals / self.usual.mean
        lately = np.sort(np.fmax(residuals[:, :96], 0), axis=1)[:, 70:71]
        most = np.minimum(TUNING.residual_clip * np.maximum(lately, 1), 1e6)
        clipped: Floats = np.minimum(residuals, most)
        return clipped

    def _recent(self, residuals: Floats) -> Floats:
        spans = max(self.horizon // 2, 8), self._long
        short, long = (np.log(_mean(residuals[:, :n]) + TUNING.residual_floor) for n in spans)
        logs: Floats = TUNING.short_power * short + TUNING.long_power * long
        return logs / (TUNING.short_power + TUNING.long_power)


def _mean(residuals: Floats) -> Floats:
    """Of each row's real ones and one usual one, which is all there is after a long gap."""
    seen = ~np.isnan(residuals)
    mean: Floats = (residuals.sum(axis=1, where=seen) + 1) / (seen.sum(axis=1) + 1)
    return mean
