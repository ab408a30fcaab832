"""The sizes of a `default` LSTM, from the data, the device and the time budget.

They rest on a device's usual speed and not on the clock, so that a seed gives the same model on a
busy machine. A slower one is stopped by the budget, and keeps its best epoch.
"""

import math

import numpy as np

from forerun_models.base.arrays import Ints
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.series.examples import Examples

# The numbers in this module are tuned on the benchmarks' training rows, whose largest fleet has
# 250,000 windows. Those for larger fleets, and the speed of a GPU, are guesses.
# A window holds this many cycles or horizons, whichever is longer, and at least this many steps.
_CYCLES, _HORIZONS, _FEWEST_LAGS = 14, 3, 24
# It leaves all but this share of the origins usable. With fewer, the network learns their dates.
_UNUSABLE_ORIGINS = 0.4
# The LSTM reads a window in about this many patches.
_PATCHES = 14
# The layers that can be chosen, each with the windows that it needs.
_LAYERS = {(32, 32): 0, (64, 64): 20_000, (128, 128): 150_000, (256, 256): 2_000_000}
# Weights times patches times windows, trained in a second: on one core, and on a modest GPU.
_SPEEDS = {"cpu": 9e9, "cuda": 4e11}
# A fit trains twice. The second time, it has this share of the time budget.
_BUDGET_SHARE = 0.25
# The windows in a batch. On a GPU, a large one takes hardly longer than a small one.
_FEWEST_IN_BATCH, _MOST_IN_BATCH = 64, {"cpu": 128, "cuda": 1_024}
# The windows that `is_plenty` asks for.
_PLENTY = 20_000
# An epoch draws this many times the square root of the windows, and at least this many. Windows
# overlap, so a large fleet is overfitted in fewer passes than a small one.
_EPOCH_FACTOR, _FEWEST_IN_EPOCH = 18, 2_048


def is_plenty(origins: Ints) -> bool:
    """Whether there are enough windows to do without two supports, which then cost accuracy.

    One is a ridge regression as the base of the forecast. The other is early stopping, which rests
    on one stretch of dates that a holiday can spoil.
    """
    return len(origins) >= _PLENTY


def choose_lags(data: Examples) -> int:
    wanted = max(_CYCLES * data.season, _HORIZONS * data.horizon, _FEWEST_LAGS)
    most = np.quantile(data.age[data.origins(1)], _UNUSABLE_ORIGINS)
    return max(min(wanted, int(most), MAX_LAGS), 1)


def choose_patch(lags: int, season: int) -> int:
    """Whole cycles where those are near the right size, so that each input keeps its phase."""
    patch = math.ceil(lags / _PATCHES)
    return round(patch / season) * season or patch


def choose_layers(windows: int, patches: int, device: str, seconds: float) -> tuple[int, ...]:
    """The largest that the windows support, and that has time to see as many as it needs."""
    suited = [
        layers
        for layers, needed in _LAYERS.items()
        if needed <= min(windows, _affordable(layers, patches, device, seconds))
    ]
    return suited[-1]


def choose_batch(windows: int, device: str) -> int:
    size = 2 ** round(math.log2(windows) / 2 - 1)
    return int(np.clip(size, _FEWEST_IN_BATCH, _MOST_IN_BATCH[device]))


def choose_epoch(
    windows: int, epochs: int, layers: tuple[int, ...], patches: int, device: str, seconds: float
) -> int:
    most = _affordable(layers, patches, device, seconds) / epochs
    return int(max(min(_EPOCH_FACTOR * math.sqrt(windows), most), _FEWEST_IN_EPOCH))


def _affordable(layers: tuple[int, ...], patches: int, device: str, seconds: float) -> float:
    """The windows that one training has time for."""
    weights = sum(8 * units**2 for units in layers)
    return _BUDGET_SHARE * seconds * _SPEEDS[device] / (weights * patches)
