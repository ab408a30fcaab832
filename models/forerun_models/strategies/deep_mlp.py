"""A residual network on how each step differs from the one a cycle before.

It is trained in PyTorch and served in NumPy.
"""

from functools import partial

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, require_within, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Direct, Predictor, Shapes
from forerun_models.learning.pooling import pool, pool_edges
from forerun_models.series.examples import Examples

# The numbers in this module, and the field defaults, are guesses unless they only bound a cost.
# By default a window holds this many seasons or horizons, whichever is longer.
_WINDOW_SEASONS, _WINDOW_HORIZONS = 8, 4
# The longest default window, in cells, and the most updates. They bound time.
_LONGEST_WINDOW, _MOST_UPDATES = 2_048, 8_000
# Windows in an update, and the fewest updates.
_BATCH, _FEWEST_UPDATES = 128, 150
# This share of the usual seasonal change is added to each window's, so that a flat window does not
# magnify noise.
_FLOOR = 0.05
# Pooled blocks for each doubling of the lag. Stored weights depend on it.
_PER_OCTAVE = 128


class DeepMlp(Direct):
    """A deep network that needs many readings, and does best on a fleet of like sensors."""

    name = "deep_mlp"
    is_linear = False
    uses_gpu = True

    units: int | None = Field(
        None, ge=1, le=1_024, description="In each layer. Empty: 64 to 256, by the readings."
    )
    blocks: int = Field(2, ge=0, le=4, description="Residual blocks, of two layers each.")
    passes: float = Field(
        3,
        gt=0,
        le=1_000,
        description="Times that each window is drawn, within 150 to 8,000 updates.",
    )
    learning_rate: float = Field(2e-3, gt=0, le=1, description="Of Adam. It falls to zero.")
    cycles: int = Field(
        1, ge=1, le=64, description="The network corrects the mean of this many last cycles."
    )
    window_factor: float = Field(
        1, gt=0, le=16, description="Multiplies the window's length, if `lags` is empty."
    )

    def fit(self, data: Examples, budget: Budget) -> Predictor:
        from forerun_models.learning.devices import train_on_device
        from forerun_models.strategies import residual_network

        most = int(np.quantile(data.age[data.origins(1)], 0.5))
        usual_window = max(_WINDOW_SEASONS * data.season, _WINDOW_HORIZONS * data.horizon, 32)
        wanted = min(int(self.window_factor * usual_window), _LONGEST_WINDOW)
        lags = max(self.lags or min(wanted, most), 2)
        origins, season = data.origins(lags), data.season if 2 * data.season <= lags else 1
        units = self.units or int(np.clip(np.sqrt(len(origins)) // 32 * 32, 64, 256))
        method = self.model_copy(update={"lags": lags, "units": units})
        windows = data.windows(thin(origins, 1_000), lags)
        usual = np.abs(windows[:, season:] - windows[:, :-season]).mean()
        fixed = {"season": np.array([float(season)]), "floor": np.array([_FLOOR * usual + 1e-9])}
        rng = np.random.default_rng([budget.options.seed, self.cycles])

        def draw() -> residual_network.Batch:
            batch = rng.choice(origins, _BATCH)
            x, changes, base, size = method._normalise(
                fixed, data.windows(batch, lags), data.horizon
            )
            return residual_network.Batch(x, changes, (data.targets(batch) - base) / size, size)

        updates = int(np.clip(self.passes * len(origins) / _BATCH, _FEWEST_UPDATES, _MOST_UPDATES))
        settings = residual_network.Settings(units, self.blocks, self.learning_rate, updates)
        train = partial(residual_network.train, self.name, settings, draw, data.scale, rng, budget)
        return Predictor(method, fixed | train_on_device(train, budget))

    def _normalise(
        self, weights: Weights, windows: Floats, steps: int
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The network's inputs, the inputs of its linear skip link, then `base` and `size`.

        The forecast is `base + size * output`.
        """
        season, floor, lags = int(weights["season"][0]), weights["floor"], windows.shape[1]
        changes = windows[:, season:] - windows[:, :-season]
        size = np.abs(changes).mean(axis=1, keepdims=True) + floor
        changes = _pooled(changes / size)
        shape = windows - windows.mean(axis=1, keepdims=True)
        spread = np.abs(shape).mean(axis=1, keepdims=True) + floor
        sizes = [np.log(spread / size), np.log(size / floor) - 3]
        x = np.hstack([np.arcsinh(changes), _pooled(shape / spread), *sizes])
        depth = min(self.cycles, lags // season)
        cycle = windows[:, -depth * season :].reshape(len(windows), depth, season).mean(axis=1)
        # With no season, `size` is that of a one-step change. It is widened to the typical error of
        # a random walk over the horizon.
        widening = 1.0 if season > 1 else np.sqrt((steps + 1) / 2)
        return x, changes, cycle[:, np.arange(steps) % season], size * widening

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        lags, units = self.context(), self.units or 0
        require_within(weights["season"], 1, lags // 2, "season")
        require_within(weights["floor"], 1e-300, 1e300, "floor")
        changes, cells = (
            len(pool_edges(count, _PER_OCTAVE)) - 1
            for count in (lags - int(weights["season"][0]), lags)
        )
        layers = {
            "first": (units, changes + cells + 2),
            "last": (horizon, units),
            "skip": (horizon, changes),
        }
        layers |= {f"hidden.{layer}": (units, units) for layer in range(2 * self.blocks)}
        found: Shapes = {"season": (1,), "floor": (1,)}
        for name, shape in layers.items():
            found |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
        return found

    def block_of(self, weights: Weights) -> int:
        return len(weights["last.bias"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        def layer(name: str, x: Floats) -> Floats:
            return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

        def next_block(cells: Floats) -> Floats:
            x, changes, base, size = self._normalise(weights, cells, self.block_of(weights))
            state = layer("first", x)
            for block in range(self.blocks):
                inner = layer(f"hidden.{2 * block}", np.maximum(state, 0))
                state = state + layer(f"hidden.{2 * block + 1}", np.maximum(inner, 0))
            return base + size * (layer("last", state) + layer("skip", changes))

        return feed_back(next_block, windows, horizon, correct)


def _pooled(windows: Floats) -> Floats:
    count = windows.shape[1]
    return windows if count <= 2 * _PER_OCTAVE else pool(windows, pool_edges(count, _PER_OCTAVE))
