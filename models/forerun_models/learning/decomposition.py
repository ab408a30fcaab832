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
from forerun_models.transforms.cycles import common_periods
from forerun_models.transforms.examples import Examples

Cycles = Literal["all", "profiles", "waves"]
# What each cycle counts for beside the one after it. 0 stands for their median.
_MEMORIES, _LONGER_MEMORY = (0.6, 0.9, 0.0), 0.8
_WINDOW_SHARE = 0.3
_NEWEST_LAGS = 5


def plan(
    data: Examples, calendar: tuple[int, ...], cycles: Cycles, lags: int | None
) -> tuple[int, dict[str, Floats]]:
    """The window's length, and which cycles to take from it.

    `profiles` is (count, 2): a whole number of steps and its memory. `periods` are those of waves.
    """
    ages, horizon = data.age[data.origins(1)], data.horizon
    window = lags or int(np.clip(np.quantile(ages, _WINDOW_SHARE), 2, MAX_LAGS))
    # A weak daily cycle may hide under drift. The regression can still damp it to nothing.
    near = [period for period in calendar if 2 * period <= window and period <= 8 * horizon]
    season = data.season if data.season > 1 else max(near, default=1)
    profiles = []
    if cycles != "waves" and 1 < season <= window:
        longer = [p for p in calendar if season < p <= min(window, 29 * season) and not p % season]
        profiles = [(season, m) for m in _MEMORIES] + [(p, _LONGER_MEMORY) for p in longer]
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
    shapes: Shapes = {"profiles": (range(9), 2), "periods": (range(33),), "reach": (1,)}
    profiles, periods = weights["profiles"].reshape(-1, 2), weights["periods"]
    if len(profiles) > 8 or periods.size > 32:
        raise ValueError("there are too many cycles")
    require_within(np.append(profiles[:, 0], weights["reach"]), 1, window, "a profile's length")
    require_within(profiles[:, 1], 0, 1, "a profile's memory")
    require_within(periods, 1, window, "a wave's period")
    return shapes, decompose(weights, np.zeros((1, window)), 1).features.shape[2]


@dataclass(frozen=True)
class Parts:
    """`base` (windows, steps) is the cycles carried on from the newest reading. `features` (steps,
    windows, count) are in the readings' units, and do not change with the window's level."""

    base: Floats
    features: Floats
    recent: Floats


def decompose(weights: Weights, windows: Floats, steps: int) -> Parts:
    reach = int(weights["reach"][0])
    # Each shape is (windows, reach + steps): the recent past, then the future.
    shapes = [*_profiles(weights["profiles"], windows, reach, steps)]
    if len(weights["periods"]):
        fits, waves = _waves(tuple(weights["periods"].tolist()), windows.shape[1], reach, steps)
        shapes += [windows @ fit @ waves for fit in fits]
    cycle = sum(shapes, np.zeros((len(windows), reach + steps))) / max(len(shapes), 1)
    rest = windows[:, : -reach - 1 : -1] - cycle[:, reach - 1 :: -1]
    level = rest[:, :1]
    spans = np.unique(np.minimum(2 ** np.arange(1, 12), reach))
    past = np.column_stack(
        [
            rest[:, 1:_NEWEST_LAGS] - level,
            rest.cumsum(axis=1)[:, spans - 1] / spans - level,
            windows.mean(axis=1, keepdims=True) - level,
            cycle[:, reach - 1],
        ]
    )
    features = np.empty((steps, len(windows), past.shape[1] + len(shapes) + 2))
    features[:, :, : past.shape[1]] = past
    for column, shape in enumerate(shapes, past.shape[1]):
        other = shape - cycle
        features[:, :, column] = (other[:, reach:] - other[:, reach - 1, None]).T
    features[:, :, -1] = cycle[:, reach:].T
    # A cloudy spell has the same cycle, only smaller.
    lately = cycle[:, reach - 1 :: -1][:, : reach // 2 + 1]
    lately = lately - lately.mean(axis=1, keepdims=True)
    growth = (lately * rest[:, : lately.shape[1]]).sum(axis=1) / (
        np.square(lately).sum(axis=1) + 1e-9
    )
    features[:, :, -2] = growth.clip(-1, 1) * (cycle[:, reach:] - cycle[:, reach - 1, None]).T
    return Parts(level + cycle[:, reach:], features, windows[:, -reach:])


def _profiles(profiles: Floats, windows: Floats, reach: int, steps: int) -> list[Floats]:
    """The usual shape of a cycle, about the mean of the cycle around each reading."""
    count, length = windows.shape
    sums, shapes, cycles = None, [], dict[int, Floats]()
    for period, memory in ((int(period), memory) for period, memory in profiles.tolist()):
        if period not in cycles:
            sums = (
                np.append(np.zeros((count, 1)), windows.cumsum(axis=1), axis=1)
                if sums is None
                else sums
            )
            first = (np.arange(length % period, length) - period // 2).clip(0, length - period)
            about = (
                windows[:, length % period :] - (sums[:, first + period] - sums[:, first]) / period
            )
            about = about.reshape(count, -1, period)
            cycles[period] = about - about.mean(axis=2, keepdims=True)
        own, depth = cycles[period], length // period
        if memory:
            shares = memory ** np.arange(depth - 1, -1, -1)
            profile = shares / shares.sum() @ own
        else:
            profile = np.sort(own, axis=1)[:, (depth - 1) // 2 : depth // 2 + 1].mean(axis=1)
        shapes.append(profile[:, np.arange(-reach, steps) % period])
    return shapes


@lru_cache(maxsize=16)
def _waves(
    periods: tuple[float, ...], length: int, reach: int, steps: int
) -> tuple[list[Floats], Floats]:
    """Matrices from a window to its waves' amplitudes, with a short memory and a long one, and the
    waves themselves. They follow from the periods, so an artifact need not hold them."""
    times = np.arange(1 - length, steps + 1)
    angles = 2 * np.pi * times[:, None] / np.array(periods)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    basis, fits = np.column_stack([waves[:length], np.ones(length)]), []
    for memory in (length / 4, length * 2):
        shares = np.exp(times[:length] / memory)
        weighted = basis.T * shares
        damping = np.diag(np.append(np.full(waves.shape[1], 1e-3 * shares.sum()), 0))
        fits.append(np.linalg.solve(weighted @ basis + damping, weighted)[:-1].T.copy())
    return fits, waves[length - reach :].T.copy()
