"""How much larger or smaller than usual a forecast's errors are likely to be.

The signs are how surprising the recent readings were, how surprising this part of the cycle has
been, and how far an ensemble's members disagree. Their powers are fixed: fitted to one series'
held-out errors, they followed its few episodes and did worse.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Floats, Ints, thin
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.transforms.examples import Examples

_SHORT_POWER, _LONG_POWER, _PHASE_POWER, _DISCORD_POWER = 0.25, 0.45, 0.35, 0.15
_NEAR_LAGS, LONGEST_SEASON, _CYCLES, _LONGEST_MEMORY = 8, 400, 4, 600
# Added to each sign, in its usual sizes, so that a calm spell cannot close the band.
_FLOOR = 0.2
# A surprise counts for at most this many of the usual or the recent ones. One spike is no storm.
_MOST_SURPRISE = 6
_CELLS_PER_BATCH = 500_000


@dataclass(frozen=True)
class Volatility:
    """A surprise is the error of a small autoregression with these `coefficients`.

    `usual` is the mean surprise on the held-out readings, then the least and the most that their
    recent mean was there, as logarithms, then the largest surprise that came twice running.
    `discord` is the members' usual distance at each step.
    """

    horizon: int
    season: int
    coefficients: Floats
    usual: Floats
    discord: Floats

    @classmethod
    def of(cls, data: Examples, discord: Floats) -> "Volatility":
        """Its autoregression on the training `data`. It is then `measured` on held-out readings."""
        season = data.season if data.season <= LONGEST_SEASON else 1
        made = cls(
            data.horizon,
            season,
            np.zeros(0),
            np.zeros(4),
            discord.mean(axis=0),
        )
        lags, readings = made._lags, np.flatnonzero(~np.isnan(data.observed))
        cells = thin(readings[data.age[readings] >= lags[-1]], 5_000)
        before = data.filled[cells[:, None] - lags]
        x, y = before[:, 1:] - before[:, :1], data.observed[cells] - before[:, 0]
        damping = (1e-6 * len(x) + 10 * np.square(y).sum() / max(len(y), 1) + 1e-12) * np.eye(
            x.shape[1]
        )
        slopes = np.linalg.solve(x.T @ x + damping, x.T @ y)
        return replace(made, coefficients=np.append(1 - slopes.sum(), slopes))

    def roughness(self, values: Floats, origins: Ints) -> Floats:
        """The mean surprise before each origin. In a fleet, it is the unit of a series' others."""
        size = max(_CELLS_PER_BATCH // self.window, 1)
        parts = np.split(origins, range(size, len(origins), size))
        means = [_mean(np.minimum(self._surprises(values, part), 20)) for part in parts]
        return np.concatenate(means)

    def measured(self, values: Floats, origins: Ints, units: Floats, scale: float) -> "Volatility":
        some = thin(np.arange(len(origins)), 200)
        surprises = self._surprises(values, origins[some])[:, : self._long] / units[some, None]
        real = surprises[~np.isnan(surprises)]
        mean = np.minimum(real, 3 * np.quantile(real, 0.97)).mean() if len(real) else 0.0
        made = replace(self, usual=np.array([mean + 1e-9 * scale, 0, 0, 0]))
        recent = made._recent(made._tamed(surprises))
        twice = np.fmax(np.minimum(surprises[:, 1:], surprises[:, :-1]), 0).max()
        largest = np.clip(twice, _MOST_SURPRISE * made.usual[0], 100 * made.usual[0])
        return replace(
            made, usual=np.array([made.usual[0], *np.quantile(recent, [0.01, 0.99]), largest])
        )

    @cached_property
    def _lags(self) -> Ints:
        return np.unique([*range(1, _NEAR_LAGS + 1), self.season, self.season + 1])

    @property
    def _long(self) -> int:
        return min(max(8 * self.horizon, 96), _LONGEST_MEMORY)

    @property
    def window(self) -> int:
        return max(self._long, _CYCLES * self.season) + int(self._lags[-1])

    def scales(
        self, values: Floats, origins: Ints, steps: Ints, discord: Floats | None, units: Floats
    ) -> Floats:
        """(origins, horizon), about 1. `origins` are readings, and `steps` count on from them.

        `units` is each origin's `roughness` in a fleet, and otherwise 1.
        """
        size = max(_CELLS_PER_BATCH // self.window, 1)
        batches = [slice(at, at + size) for at in range(0, len(origins), size)]
        parts = [self._log_scales(values, origins[b], steps[b], units[b]) for b in batches]
        scales: Floats = np.exp(np.concatenate(parts))
        if discord is None:
            return scales
        usual = self.discord[np.minimum(steps, self.horizon) - 1] + 1e-3 * self.usual[0]
        scales *= (np.minimum(discord / usual, 20) + _FLOOR) ** _DISCORD_POWER
        return scales

    def breaks(self, values: Floats, origins: Ints, units: Floats) -> Floats:
        """For each origin, the lesser of its last two surprises if both are unheard of, else 0.

        One may be a spike. Two mean that the sensor is doing something that the model never saw.
        """
        cells = origins[:, None, None] - np.arange(2)[:, None] - np.append(0, self._lags)
        seen = np.where(cells >= 0, values[np.maximum(cells, 0)], np.nan).clip(
            -MAX_MAGNITUDE, MAX_MAGNITUDE
        )
        lesser: Floats = np.abs((seen[..., 1:] - seen[..., :1]) @ self.coefficients).min(axis=1)
        return np.where(lesser > self.usual[3] * units, lesser, 0.0)

    def _log_scales(self, values: Floats, origins: Ints, steps: Ints, units: Floats) -> Floats:
        surprises = self._tamed(self._surprises(values, origins) / units[:, None])
        recent = self._recent(surprises)
        # Within what was seen, a change of surprise is partly chance. Beyond it, it counts in full.
        power = _SHORT_POWER + _LONG_POWER
        logs = power * recent + (1 - power) * (recent - recent.clip(*self.usual[1:3]))
        if self.season == 1:
            return np.repeat(logs[:, None], steps.shape[1], axis=1)
        cycles = surprises[:, : _CYCLES * self.season].reshape(len(origins), _CYCLES, -1)
        level = _mean(surprises[:, : _CYCLES * self.season]) + _FLOOR
        shares = np.where(np.isnan(cycles), 1, (cycles + _FLOOR) / level[:, None, None]).mean(
            axis=1
        )
        rows, back = np.arange(len(origins))[:, None], -steps
        near = sum(shares[rows, (back + side) % self.season] for side in (-1, 0, 1)) / 3
        phased: Floats = logs[:, None] + _PHASE_POWER * np.log(near)
        return phased

    def _surprises(self, values: Floats, origins: Ints) -> Floats:
        """For each origin, newest first, with NaN where there was no reading."""
        cells = origins[:, None] - np.arange(self.window)
        windows = np.where(cells >= 0, values[np.maximum(cells, 0)], np.nan)
        windows = windows.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        missing, count = np.isnan(windows), self.window - int(self._lags[-1])
        for row in np.flatnonzero(missing.any(axis=1)):
            known = np.flatnonzero(~missing[row])
            windows[row] = np.interp(
                np.arange(self.window), known, windows[row, known], right=np.nan
            )
        windows -= windows[:, :1]
        errors = np.where(missing[:, :count], np.nan, windows[:, :count])
        for lag, coefficient in zip(self._lags.tolist(), self.coefficients.tolist(), strict=True):
            errors -= coefficient * windows[:, lag : lag + count]
        return np.abs(errors)

    def _tamed(self, surprises: Floats) -> Floats:
        """In usual surprises."""
        surprises = surprises / self.usual[0]
        lately = np.sort(np.fmax(surprises[:, :96], 0), axis=1)[:, 70:71]
        tamed: Floats = np.minimum(
            surprises, np.minimum(_MOST_SURPRISE * np.maximum(lately, 1), 1e6)
        )
        return tamed

    def _recent(self, surprises: Floats) -> Floats:
        short, long = (_mean(surprises[:, :n]) for n in (max(self.horizon // 2, 8), self._long))
        logs: Floats = _SHORT_POWER * np.log(short + _FLOOR) + _LONG_POWER * np.log(long + _FLOOR)
        return logs / (_SHORT_POWER + _LONG_POWER)


def _mean(surprises: Floats) -> Floats:
    """Of each row's real ones and one usual one, which is all there is after a long gap."""
    seen = ~np.isnan(surprises)
    mean: Floats = (surprises.sum(axis=1, where=seen) + 1) / (seen.sum(axis=1) + 1)
    return mean
