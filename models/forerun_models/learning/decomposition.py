"""A window as cycles plus what is left of it, and a few features of each.

Hundreds of lags become a dozen numbers, so a long season can be learned from a few cycles of it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from forerun_models.base.arrays import Floats, Weights, require_within
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.learning.contract import Shapes
from forerun_models.series.cycles import common_periods
from forerun_models.series.examples import Examples

Cycles = Literal["all", "profiles", "waves"]

# All the numbers in this module are guesses. Those that `decompose` uses define the features, so a
# change to them would change what stored models forecast.

# A profile is a weighted mean of past cycles. Its decay is the weight of each cycle relative to the
# next, and 0 stands for their median. The season gets three profiles, and a longer period one.
_SEASON_DECAYS, _LONGER_PERIOD_DECAY = (0.6, 0.9, 0.0), 0.8
# The window is as long as this quantile of the history that the origins have.
_WINDOW_QUANTILE = 0.3
# This many of the newest cells are features one by one.
_NEWEST_LAGS = 5
# An artifact may hold at most this many. They bound the time and memory of a forecast.
_MOST_PROFILES, _MOST_WAVES = 8, 32


def plan(
    data: Examples, calendar: tuple[int, ...], cycles: Cycles, lags: int | None
) -> tuple[int, dict[str, Floats]]:
    """The window's length, and which cycles to take from it.

    `profiles` is (count, 2): a period in whole steps, and its decay. `periods` are those of the
    sine waves, in steps. `reach` is the number of newest cells from which features are taken.
    """
    ages, horizon = data.age[data.origins(1)], data.horizon
    window = lags or int(np.clip(np.quantile(ages, _WINDOW_QUANTILE), 2, MAX_LAGS))
    # If no season was found, a calendar period is used anyway, because drift can hide a weak daily
    # cycle. The regression shrinks it to nothing if it is not there.
    near = [period for period in calendar if 2 * period <= window and period <= 8 * horizon]
    season = data.season if data.season > 1 else max(near, default=1)
    profiles = []
    if cycles != "waves" and 1 < season <= window:
        longer = [p for p in calendar if season < p <= min(window, 29 * season) and not p % season]
        profiles = [(season, decay) for decay in _SEASON_DECAYS] + [
            (p, _LONGER_PERIOD_DECAY) for p in longer
        ]
    periods = [] if cycles == "profiles" else common_periods(data.samples(), calendar)
    if not (profiles or periods or lags):
        window = min(window, max(16 * horizon, 64))
    return window, {
        "profiles": np.array(profiles, np.float64).reshape(-1, 2),
        "periods": np.array([period for period in periods if period <= window], np.float64),
        "reach": np.array([min(window, max(4 * horizon, 2 * season, 32))], np.float64),
    }


def check_plan(weights: Weights, window: int) -> tuple[Shapes, int]:
    """The shapes of a plan's tensors, and the number of features that it gives."""
    shapes: Shapes = {
        "profiles": (range(_MOST_PROFILES + 1), 2),
        "periods": (range(_MOST_WAVES + 1),),
        "reach": (1,),
    }
    profiles, periods = weights["profiles"].reshape(-1, 2), weights["periods"]
    if len(profiles) > _MOST_PROFILES or periods.size > _MOST_WAVES:
        raise ValueError("there are too many cycles")
    require_within(np.append(profiles[:, 0], weights["reach"]), 1, window, "a profile's length")
    require_within(profiles[:, 1], 0, 1, "a profile's decay")
    require_within(periods, 1, window, "a wave's period")
    return shapes, decompose(weights, np.zeros((1, window)), 1).features.shape[2]


@dataclass(frozen=True)
class Parts:
    """A decomposed batch of windows.

    `base` (windows, steps) is the cycles continued from the newest reading. `features` (steps,
    windows, count) are in the readings' units, and do not change with the window's level. `recent`
    (windows, reach) is the newest cells.
    """

    base: Floats
    features: Floats
    recent: Floats


def decompose(weights: Weights, windows: Floats, steps: int) -> Parts:
    """Split `windows` by the plan in `weights`, for a forecast of `steps`."""
    reach = int(weights["reach"][0])
    # Each estimate of the cycle is (windows, reach + steps): the recent past, then the future.
    estimates = _profiles(weights["profiles"], windows, reach, steps)
    if len(weights["periods"]):
        fits, waves = _waves(tuple(weights["periods"].tolist()), windows.shape[1], reach, steps)
        estimates += [windows @ fit @ waves for fit in fits]
    cycle = sum(estimates, np.zeros((len(windows), reach + steps))) / max(len(estimates), 1)
    # What the cycle leaves of the recent past, newest first.
    remainder = windows[:, : -reach - 1 : -1] - cycle[:, reach - 1 :: -1]

    def change_ahead(curve: Floats) -> Floats:
        return (curve[:, reach:] - curve[:, reach - 1, None]).T

    past = _past_features(windows, remainder, cycle[:, reach - 1])
    features = np.empty((steps, len(windows), past.shape[1] + len(estimates) + 2))
    features[:, :, : past.shape[1]] = past
    for column, estimate in enumerate(estimates, past.shape[1]):
        features[:, :, column] = change_ahead(estimate - cycle)
    features[:, :, -2] = _amplitude_change(cycle, remainder) * change_ahead(cycle)
    features[:, :, -1] = cycle[:, reach:].T
    return Parts(remainder[:, :1] + cycle[:, reach:], features, windows[:, -reach:])


def _past_features(windows: Floats, remainder: Floats, cycle_now: Floats) -> Floats:
    """The features that are the same for every step ahead, (windows, count).

    They are the remainder's newest values, its means over doubling spans and the window's mean, all
    less the newest remainder, and then the cycle's value at the origin.
    """
    level = remainder[:, :1]
    spans = np.unique(np.minimum(2 ** np.arange(1, 12), remainder.shape[1]))
    return np.column_stack(
        [
            remainder[:, 1:_NEWEST_LAGS] - level,
            remainder.cumsum(axis=1)[:, spans - 1] / spans - level,
            windows.mean(axis=1, keepdims=True) - level,
            cycle_now,
        ]
    )


def _amplitude_change(cycle: Floats, remainder: Floats) -> Floats:
    """The share by which the cycle has lately been larger than usual, from -1 to 1, (windows,).

    On cloudy days, for example, a solar panel's daily cycle keeps its shape but is smaller.
    """
    reach = remainder.shape[1]
    lately = cycle[:, reach - 1 :: -1][:, : reach // 2 + 1]
    lately = lately - lately.mean(axis=1, keepdims=True)
    covariance = (lately * remainder[:, : lately.shape[1]]).sum(axis=1)
    slope: Floats = covariance / (np.square(lately).sum(axis=1) + 1e-9)
    return slope.clip(-1, 1)


def _profiles(profiles: Floats, windows: Floats, reach: int, steps: int) -> list[Floats]:
    """Each profile's usual shape of a cycle, repeated over (windows, reach + steps)."""
    if not len(profiles):
        return []
    sums = np.append(np.zeros((len(windows), 1)), windows.cumsum(axis=1), axis=1)
    planned = [(int(period), decay) for period, decay in profiles.tolist()]
    cycles = {period: _detrended_cycles(windows, sums, period) for period in dict(planned)}
    estimates = []
    for period, decay in planned:
        own, count = cycles[period], windows.shape[1] // period
        if decay:
            shares = decay ** np.arange(count - 1, -1, -1)
            profile = shares / shares.sum() @ own
        else:
            profile = np.sort(own, axis=1)[:, (count - 1) // 2 : count // 2 + 1].mean(axis=1)
        estimates.append(profile[:, np.arange(-reach, steps) % period])
    return estimates


def _detrended_cycles(windows: Floats, sums: Floats, period: int) -> Floats:
    """The newest whole cycles less their moving average, (windows, cycles, period).

    `sums` are the windows' cumulative sums, starting from 0.
    """
    count, length = windows.shape
    first = (np.arange(length % period, length) - period // 2).clip(0, length - period)
    trend = (sums[:, first + period] - sums[:, first]) / period
    cycles = (windows[:, length % period :] - trend).reshape(count, -1, period)
    centred: Floats = cycles - cycles.mean(axis=2, keepdims=True)
    return centred


@lru_cache(maxsize=16)
def _waves(
    periods: tuple[float, ...], length: int, reach: int, steps: int
) -> tuple[list[Floats], Floats]:
    """Two matrices from a window to its waves' amplitudes, and the waves themselves.

    The first matrix weighs recent cells far more than old ones, and the second only a little more.
    All follow from the periods, so an artifact need not hold them.
    """
    times = np.arange(1 - length, steps + 1)
    angles = 2 * np.pi * times[:, None] / np.array(periods)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    basis, fits = np.column_stack([waves[:length], np.ones(length)]), []
    for time_constant in (length / 4, length * 2):
        shares = np.exp(times[:length] / time_constant)
        weighted = basis.T * shares
        damping = np.diag(np.append(np.full(waves.shape[1], 1e-3 * shares.sum()), 0))
        fits.append(np.linalg.solve(weighted @ basis + damping, weighted)[:-1].T.copy())
    return fits, waves[length - reach :].T.copy()
