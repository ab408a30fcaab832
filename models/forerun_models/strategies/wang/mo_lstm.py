"""The multi-output stacked LSTM (sections II and III).

It is trained in PyTorch and served in NumPy, so the API needs neither PyTorch nor a GPU.
"""

import math
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from forerun_models.base.arrays import Floats, Weights, require_within, rms, thin
from forerun_models.base.budget import Budget
from forerun_models.base.lstm import lstm_layer
from forerun_models.base.sizes import MAX_LAGS, MAX_TRAINED_HORIZON, MAX_WEIGHTS
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Shapes
from forerun_models.learning.network import Network, Restart
from forerun_models.learning.pooling import pool, pool_edges
from forerun_models.series.examples import Examples

if TYPE_CHECKING:
    import torch

# By default the window is cut into about this many patches, each one input of the LSTM. A guess.
_PATCHES = 12
# The least spread of a window, as a share of the windows' mean spread. It keeps a flat window from
# magnifying noise. A guess.
_LEAST_SPREAD = 0.5
# The least spread and the gain are measured on this many windows. It bounds time.
_SAMPLED_WINDOWS = 1_000


class MoLstm(Network):
    """Stacked LSTM layers that forecast a block of steps, fed back until the horizon is filled."""

    name = "mo_lstm"
    uses_gpu = True
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            # The best cell of Table I.
            "lags": 72,
            "block": 6,
            # From sections II B, III A and III B.
            "patch": 1,
            "layers": [64, 128, 32],
            "dropout": 0.5,
            "linear_path": False,
            "window_scaling": False,
            "scaling": "unit",
            "loss": "squared",
            "averaging": 0.0,
            "quantile_outputs": False,
            "epoch_windows": None,
            "patience": 100,
            # The paper states neither. The rate is Adam's usual one, and the epochs are a guess.
            "learning_rate": 1e-3,
            "epochs": 1_000,
        },
    }

    layers: tuple[Annotated[int, Field(ge=1, le=512)], ...] = Field(
        (48, 48), min_length=1, max_length=6, description="Units in each LSTM layer."
    )
    block: int | None = Field(
        None, ge=1, le=MAX_TRAINED_HORIZON, description="Steps per output. Empty: the horizon."
    )
    patch: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps per LSTM input. Empty: a twelfth of `lags`."
    )
    window_scaling: bool = Field(True, description="Centre and scale each window on its own.")
    dropout: float = Field(0.1, ge=0, le=0.9, description="After each layer.")
    loss: Literal["absolute", "squared"] = Field("absolute", description="The error minimised.")
    quantile_outputs: bool = Field(
        True, description="Also learn each step's 80% band, whose width then shapes the spread."
    )
    learning_rate: float = Field(3e-3, gt=0, le=10, description="Of Adam.")
    averaging: float = Field(
        0.95, ge=0, lt=1, description="Decay of the running average of weights that is kept."
    )
    batch_size: int = Field(64, ge=1, le=4_096, description="Windows per update.")
    epoch_windows: int | None = Field(
        2_048, ge=1, description="Windows drawn for an epoch. Empty: all, in time order."
    )

    @model_validator(mode="after")
    def _fits_in_an_artifact(self) -> Self:
        count = sum(4 * units * (before + units) for before, units in pairwise((0, *self.layers)))
        if count > MAX_WEIGHTS / 2:
            raise ValueError(
                f"the layers have {count:,} weights, and the most is {MAX_WEIGHTS // 2:,}"
            )
        return self

    def on_embedding(self, lags: int) -> dict[str, Any]:
        return super().on_embedding(lags) | {"window_scaling": False}

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge

        block = min(self.block or data.horizon, data.horizon)
        # The default window is a guess. The linear path may read further back than the LSTM.
        lags = self.lags or min(max(3 * data.horizon, 2 * data.season, 24), data.most_lags())
        seen, path, offsets = lags, np.zeros((1, block)), np.zeros(block)
        if self.linear_path:
            design = ridge.choose_design(data, budget, self.lags, self.fixed_level)
            path, offsets = ridge.fit_direct(data, design, block)
            lags = max(lags, design.lags)
        patch = min(self.patch or math.ceil(seen / _PATCHES), seen)
        method = self.model_copy(update={"lags": lags, "block": block, "patch": patch})
        fixed = {
            "path": path,
            "path_offsets": offsets,
            "patches": np.array([seen // patch], dtype=np.float64),
            "least_spread": np.zeros(1),
            "gain": np.ones(1),
        }
        origins = thin(data.origins(lags), _SAMPLED_WINDOWS)
        windows = data.windows(origins, lags)
        if self.window_scaling:
            usual = windows[:, -seen:].std(axis=1).mean(keepdims=True)
            fixed["least_spread"] = _LEAST_SPREAD * usual + 1e-9
        if self.linear_path:
            _, base, spread = method._normalise(fixed, windows)
            fixed["gain"] = np.array([rms((data.targets(origins, block) - base) / spread)])
        return method, fixed

    def _normalise(self, weights: Weights, windows: Floats) -> tuple[Floats, Floats, Floats]:
        """The inputs (windows, patches, patch), then `base` and `spread`.

        The forecast is `base + spread * output`. In the `paper` preset they are 0 and 1.
        """
        patch = self.patch or 1
        seen = windows[:, -int(weights["patches"][0]) * patch :]
        level, spread = np.zeros((len(seen), 1)), np.ones((len(seen), 1))
        if self.window_scaling:
            level = seen.mean(axis=1, keepdims=True)
            spread = np.hypot(seen.std(axis=1, keepdims=True), weights["least_spread"])
        base = level
        if self.linear_path:
            edges = pool_edges(self.context())[: len(weights["path"]) + 1]
            base = pool(windows, edges) @ weights["path"] + weights["path_offsets"]
        inputs = ((seen - level) / spread).reshape(len(seen), -1, patch)
        return inputs, base, spread * weights["gain"]

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        from forerun_models.learning.devices import train_on_device

        train_on_device(partial(self._learn_on, fixed, data, restart), restart.budget)

    def _learn_on(
        self, fixed: Weights, data: Examples, restart: Restart, device: "torch.device"
    ) -> None:
        from forerun_models.strategies.wang import lstm

        block, squared = self.block or 1, self.loss == "squared"
        network = lstm.StackedLstm(
            self.patch or 1, self.layers, block, self.dropout, self.linear_path, restart.rng
        )
        if self.quantile_outputs:
            network.add_band()
        trainer = lstm.Trainer(network, device, self.learning_rate, squared, self.averaging)
        while restart.end_epoch({**fixed, **trainer.weights()}):
            for batch in restart.batches(self.batch_size, self.epoch_windows):
                inputs, base, spread = self._normalise(fixed, data.windows(batch, self.context()))
                targets = (data.targets(batch, block) - base) / spread
                # Weighting by the spread puts the loss back in the series' scale.
                trainer.step(inputs, targets, spread**2 if squared else spread)
                if restart.budget.expired():
                    break

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        block, inputs = self.block or 0, self.patch or 1
        require_within(weights["patches"], 1, self.context() // inputs, "patches")
        found: Shapes = dict.fromkeys(("patches", "least_spread", "gain"), (1,))
        found["path"] = (range(1, len(pool_edges(self.context()))), block)
        for layer, units in enumerate(self.layers):
            sizes: Shapes = {
                "weight_ih": (inputs,),
                "weight_hh": (units,),
                "bias_ih": (),
                "bias_hh": (),
            }
            found |= {
                f"layers.{layer}.{name}_l0": (4 * units, *rest) for name, rest in sizes.items()
            }
            inputs = units
        if self.has_band(weights):
            found |= {"band.bias": (2 * block,), "band.weight": (2 * block, inputs)}
        return found | {
            "path_offsets": (block,),
            "head.bias": (block,),
            "head.weight": (block, inputs),
        }

    def block_of(self, weights: Weights) -> int:
        return len(weights["head.bias"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        def next_block(cells: Floats) -> Floats:
            output, base, spread = self._output(weights, "head", cells)
            return base + spread * output

        return feed_back(next_block, windows, horizon, correct)

    def predict_in_training(self, weights: Weights, windows: Floats, horizon: int) -> Floats:
        """In PyTorch, which is up to nine times quicker than NumPy on many windows."""
        from forerun_models.strategies.wang import lstm

        network = lstm.StackedLstm.with_weights(self.layers, weights)

        def next_block(cells: Floats) -> Floats:
            inputs, base, spread = self._normalise(weights, cells)
            return base + spread * network.outputs(inputs)

        return feed_back(next_block, windows, horizon, None)

    def has_band(self, weights: Weights) -> bool:
        return "band.bias" in weights

    def band(self, weights: Weights, windows: Floats) -> tuple[Floats, Floats]:
        output, base, spread = self._output(weights, "band", windows)
        low, high = np.split(output, 2, axis=1)
        return base + spread * low, base + spread * high

    def _output(self, weights: Weights, head: str, windows: Floats) -> tuple[Floats, ...]:
        """One head's output, then `base` and `spread` as from `_normalise`."""
        inputs, base, spread = self._normalise(weights, windows)
        sequence = inputs.transpose(1, 0, 2)
        for layer in range(len(self.layers)):
            sequence = lstm_layer(weights, f"layers.{layer}.{{}}_l0", sequence)
        return sequence[-1] @ weights[f"{head}.weight"].T + weights[f"{head}.bias"], base, spread
