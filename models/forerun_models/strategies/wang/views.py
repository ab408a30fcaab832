"""What the LSTM sees of a window, and how its outputs become a forecast.

Training and serving share this code, so `xp` is either `torch` or `numpy`.

With `window_scaling`, it reads each step's change since a cycle before, and the window's shape. One
head gives each earlier cycle a weight in the forecast. That lets a small network copy last week, or
carry a slow change on, exactly. A head that had to draw those curves itself is far less accurate.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from forerun_models.base.arrays import Weights
from forerun_models.learning.pooling import pool_edges, unpool

# A NumPy array or a PyTorch tensor.
Array = Any
# These numbers are part of the artifact format. Cycles further back than twice the first are
# averaged in growing blocks. The cycles' weights are given at up to this many points of a block.
_CYCLES_PER_OCTAVE, _KNOTS = 32, 8
# Inputs are squashed to within this, and the cycles' weights are multiplied by this so that they
# are learned at the pace of the rest.
_LARGEST_INPUT, _CYCLE_PACE = 4.0, 0.3
# This share of the usual seasonal change is added to each window's, so that a flat window does not
# magnify noise. Tuned.
LEAST_SPREAD = 0.05
# The levels of the band's head, by their count. Format 4 has two.
BAND_LEVELS = {2: (0.1, 0.9), 8: (0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9)}


class View(NamedTuple):
    """Each has a row for each window. A forecast is `base + spread * output`.

    Attributes:
        inputs: (windows, patches, features).
        cycles: Earlier cycles less the last, over `spread`, as (windows, cycles, phases).
        roughness: How much more than usual each step's phase has changed, (windows, block).
    """

    inputs: Array
    base: Array
    spread: Array
    cycles: Array = None
    roughness: Array = None


@dataclass(frozen=True)
class Layout:
    """The sizes of a network's inputs and outputs. A `season` of 0 means that it reads no changes,
    as in the paper."""

    lags: int
    patch: int
    patches: int
    block: int
    season: int
    window_scaling: bool
    linear_path: bool

    @property
    def features(self) -> int:
        return 2 * self.patch + 2 if self.season else self.patch

    @property
    def cycle_weights(self) -> int:
        return min(self._turns, _KNOTS) * (len(self._cycle_edges) - 1)

    @property
    def _turns(self) -> int:
        """The cycles that a block spans."""
        return -(-self.block // self.season)

    @property
    def _cycle_edges(self) -> Array:
        return pool_edges(self.patch * self.patches // self.season, _CYCLES_PER_OCTAVE)

    def constants(self, weights: Weights) -> dict[str, Array]:
        """What `view` and `combined` read beside the windows, in NumPy."""
        found: dict[str, Array] = {name: weights[name] for name in ("least_spread", "gain")}
        if self.linear_path:
            edges = pool_edges(self.lags)[: len(weights["path"]) + 1]
            found["path"] = unpool(weights["path"], edges).copy()
            found["path_offsets"] = weights["path_offsets"]
        if self.season:
            edges = self._cycle_edges
            found["pooling"] = unpool(np.eye(len(edges) - 1), edges).T.copy()
            found["between_knots"] = _between_knots(self._turns, min(self._turns, _KNOTS))
            found["phases"] = np.arange(self.block) % self.season
        return found

    def view(self, xp: ModuleType, constants: dict[str, Array], windows: Array) -> View:
        seen = windows[:, -self.patch * self.patches :]
        view = (self._of_changes if self.season else self._of_readings)(xp, constants, seen)
        if not self.linear_path:
            return view
        path = constants["path"]
        return view._replace(base=windows[:, -len(path) :] @ path + constants["path_offsets"])

    def _of_readings(self, xp: ModuleType, constants: dict[str, Array], seen: Array) -> View:
        level, spread = xp.zeros_like(seen[:, :1]), xp.ones_like(seen[:, :1])
        # Only a model of format 4 or earlier scales its windows and reads no changes.
        if self.window_scaling:
            level = seen.mean(axis=1, keepdims=True)
            spread = xp.hypot(seen.std(axis=1, keepdims=True), constants["least_spread"])
        inputs = ((seen - level) / spread).reshape(len(seen), self.patches, -1)
        return View(inputs, level, spread * constants["gain"])

    def _of_changes(self, xp: ModuleType, constants: dict[str, Array], seen: Array) -> View:
        season, count, floor = self.season, len(seen), constants["least_spread"]
        whole, phases = seen.shape[1] // season * season, constants["phases"]
        changes = seen - xp.concatenate([seen[:, :season], seen[:, :-season]], axis=1)
        by_phase = abs(changes[:, -whole:]).reshape(count, -1, season).mean(axis=1)
        size = by_phase.mean(axis=1, keepdims=True) + floor
        shape = seen - seen.mean(axis=1, keepdims=True)
        height = abs(shape).mean(axis=1, keepdims=True) + floor
        patches = [own.reshape(count, self.patches, -1) for own in (changes / size, shape / height)]
        sizes = xp.log(xp.stack([height / size, LEAST_SPREAD * size / floor], axis=2)) / 2
        inputs = xp.concatenate(
            [*patches, xp.broadcast_to(sizes, (count, self.patches, 2))], axis=2
        )
        cycles = seen[:, -whole:].reshape(count, -1, season)[:, :, : self.block]
        spread = size * constants["gain"]
        return View(
            inputs / xp.sqrt(1 + (inputs / _LARGEST_INPUT) ** 2),
            cycles[:, -1, phases],
            spread,
            constants["pooling"] @ ((cycles - cycles[:, -1:]) / spread[:, None]),
            by_phase[:, phases] / size - 1,
        )

    def combined(
        self, constants: dict[str, Array], view: View, heads: dict[str, Array]
    ) -> tuple[Array, Array]:
        """From the heads' outputs to the centre (windows, block) and the band (windows, levels,
        block), in units of the view's `spread`. The band is None if it has no head."""
        count, centre, band = len(view.inputs), heads["head"], heads.get("band")
        if band is not None:
            band = band.reshape(count, -1, self.block)
        if not self.season:
            return centre, band
        weights = _CYCLE_PACE * heads["cycles"].reshape(count, -1, view.cycles.shape[1])
        copied = constants["between_knots"] @ (weights @ view.cycles)
        copied = copied.reshape(count, -1)[:, : self.block]
        if band is not None:
            band = band + copied[:, None] + heads["phases"][:, :, None] * view.roughness[:, None]
        return centre + copied, band

    def heads(self, levels: int) -> dict[str, int]:
        """The outputs of each head, with a band of so many `levels`."""
        sizes = {"head": self.block, "band": levels * self.block}
        if self.season:
            sizes |= {"cycles": self.cycle_weights, "phases": levels}
        return {name: size for name, size in sizes.items() if size}


def _between_knots(count: int, knots: int) -> Array:
    """Linear interpolation, as (count, knots). The knots are closest at the start. It is in single
    precision, as the heads' outputs are in training."""
    places = np.arange(knots) + (count - knots) * np.linspace(0, 1, knots) ** 2
    return np.array([np.interp(np.arange(count), places, row) for row in np.eye(knots)]).T.astype(
        np.float32
    )
