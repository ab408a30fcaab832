"""The multi-output stacked LSTM (sections II and III).

It is trained in PyTorch and served in NumPy, so the API needs neither PyTorch nor a GPU.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from forerun_models.base.arrays import Floats, Ints, Weights, require_within, thin
from forerun_models.base.budget import Budget
from forerun_models.base.lstm import lstm_layer
from forerun_models.base.sizes import MAX_LAGS, MAX_TRAINED_HORIZON, MAX_WEIGHTS
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import Shapes
from forerun_models.learning.network import Network, Restart
from forerun_models.learning.pooling import pool_edges
from forerun_models.series.examples import Examples
from forerun_models.strategies.wang import sizing
from forerun_models.strategies.wang.views import BAND_LEVELS, LEAST_SPREAD, Layout

if TYPE_CHECKING:
    import torch

    from forerun_models.strategies.wang import lstm

# The least spread and the gain are measured on this many windows. It bounds time.
_SAMPLED_WINDOWS = 1_000

# From the LSTM's inputs to each head's outputs.
_Heads = Callable[[Floats], dict[str, Floats]]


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
            "batch_size": 64,
            "patience": 100,
            # The paper states neither. The rate is Adam's usual one, and the epochs are a guess.
            "learning_rate": 1e-3,
            "epochs": 1_000,
        },
    }

    layers: tuple[Annotated[int, Field(ge=1, le=512)], ...] | None = Field(
        None,
        min_length=1,
        max_length=6,
        description="Units in each LSTM layer. Empty: by the readings, device and time budget.",
    )
    block: int | None = Field(
        None, ge=1, le=MAX_TRAINED_HORIZON, description="Steps per output. Empty: the horizon."
    )
    patch: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps per LSTM input. Empty: by `lags` and the cycle."
    )
    window_scaling: bool = Field(
        True, description="Read each window as its changes over a cycle, scaled on its own."
    )
    dropout: float = Field(0.0, ge=0, le=0.9, description="After each layer.")
    loss: Literal["absolute", "squared"] = Field("absolute", description="The error minimised.")
    quantile_outputs: bool = Field(
        True, description="Also learn each step's deciles, which then shape the spread."
    )
    learning_rate: float = Field(6e-3, gt=0, le=10, description="Of Adam.")
    averaging: float = Field(
        0.999,
        ge=0,
        lt=1,
        description="The most decay of the running average of weights that is kept.",
    )
    batch_size: int | None = Field(
        None,
        ge=1,
        le=4_096,
        description="Windows per update. Empty: by the readings and the device.",
    )
    epoch_windows: Annotated[int, Field(ge=1)] | Literal["auto"] | None = Field(
        "auto",
        description="Windows drawn for an epoch. `auto`: by the readings and the time budget. "
        "Empty: all, in time order.",
    )

    @model_validator(mode="after")
    def _fits_in_an_artifact(self) -> Self:
        count = sum(
            4 * units * (before + units) for before, units in pairwise((0, *(self.layers or ())))
        )
        if count > MAX_WEIGHTS / 2:
            raise ValueError(
                f"the layers have {count:,} weights, and the most is {MAX_WEIGHTS // 2:,}"
            )
        return self

    def on_embedding(self, lags: int) -> dict[str, Any]:
        return super().on_embedding(lags) | {"window_scaling": False}

    def may_need_correction(self) -> bool:
        """Its weights on earlier cycles are a linear correction already, and trying another takes
        as long as 18 forecasts of every held-out window."""
        return not self.window_scaling

    def for_refit(self, found: Self) -> Self:
        """With the same sizes, since the best epoch was counted with those."""
        kept = {name: getattr(found, name) for name in ("layers", "batch_size", "epoch_windows")}
        return super().for_refit(found).model_copy(update=kept)

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge

        block = min(self.block or data.horizon, data.horizon)
        seen = self.lags or sizing.choose_lags(data)
        lags, fixed = seen, {}
        if self.linear_path and not (self.window_scaling and sizing.is_plenty(data.origins(seen))):
            # The ridge regression may read further back than the LSTM.
            design = ridge.choose_design(data, budget, self.lags, self.fixed_level)
            fixed["path"], fixed["path_offsets"] = ridge.fit_direct(data, design, block)
            lags = max(lags, design.lags)
        patch = min(self.patch or sizing.choose_patch(seen, data.season), seen)
        origins, patches = data.origins(lags), seen // patch
        sizes = self._sizes(origins, patches, budget)
        method = self.model_copy(update={"lags": lags, "block": block, "patch": patch, **sizes})
        fixed["patches"] = np.array([float(patches)])
        return method, method._with_scales(fixed, data, thin(origins, _SAMPLED_WINDOWS))

    def _sizes(self, origins: Ints, patches: int, budget: Budget) -> dict[str, Any]:
        from forerun_models.learning.devices import pick_device

        device, seconds = pick_device(budget).type, budget.options.time_budget
        windows = len(origins)
        layers = self.layers or sizing.choose_layers(windows, patches, device, seconds)
        epoch = self.epoch_windows
        if epoch == "auto":
            epoch = sizing.choose_epoch(windows, self.epochs, layers, patches, device, seconds)
        batch = self.batch_size or sizing.choose_batch(windows, device)
        sizes = {"layers": layers, "batch_size": batch, "epoch_windows": epoch}
        stops_early = not sizing.is_plenty(origins) or "patience" in self.model_fields_set
        return sizes if stops_early else sizes | {"patience": None}

    def _with_scales(self, fixed: Weights, data: Examples, origins: Ints) -> Weights:
        """With what brings the network's inputs and its targets to about 1."""
        fixed = {**fixed, "least_spread": np.zeros(1), "gain": np.ones(1)}
        windows = data.windows(origins, self.context())
        if self.window_scaling:
            seen = windows[:, -int(fixed["patches"][0]) * (self.patch or 1) :]
            season = data.season if 2 * data.season <= seen.shape[1] else 1
            usual = np.abs(seen[:, season:] - seen[:, :-season]).sum() / seen.size
            fixed["season"] = np.array([float(season)])
            fixed["least_spread"] = np.array([LEAST_SPREAD * usual + 1e-9])
        if self.window_scaling or self.linear_path:
            layout = self._layout(fixed)
            view = layout.view(np, layout.constants(fixed), windows)
            misses = np.abs(data.targets(origins, layout.block) - view.base)
            usual = np.nansum(misses) / max((~np.isnan(misses)).sum(), 1)
            fixed["gain"] = np.array([usual / view.spread.mean() + 1e-9])
        return fixed

    def _layout(self, weights: Weights) -> Layout:
        patches, season = (int(weights.get(name, [0])[0]) for name in ("patches", "season"))
        sizes = self.context(), self.patch or 1, patches, self.block or 1, season
        return Layout(*sizes, self.window_scaling, self.linear_path and "path" in weights)

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        from forerun_models.learning.devices import train_on_device

        train_on_device(partial(self._learn_on, fixed, data, restart), restart.budget)

    def trainer(
        self,
        fixed: Weights,
        data: Examples,
        rng: np.random.Generator,
        device: "torch.device",
        budget: Budget,
    ) -> "lstm.Trainer":
        """Only for a method that `prepare` returned."""
        from forerun_models.strategies.wang import lstm

        settings = lstm.Settings(
            layers=self.layers or (),
            levels=max(BAND_LEVELS) if self.quantile_outputs else 0,
            dropout=self.dropout,
            squared=self.loss == "squared",
            learning_rate=self.learning_rate,
            averaging=self.averaging,
            batch_size=self.batch_size or 1,
        )
        return lstm.Trainer(self._layout(fixed), settings, fixed, data, rng, device, budget)

    def _learn_on(
        self, fixed: Weights, data: Examples, restart: Restart, device: "torch.device"
    ) -> None:
        import torch

        # Gradients fade into denormal numbers, on which a CPU is several times slower. The setting
        # is this thread's alone.
        torch.set_flush_denormal(True)
        trainer = self.trainer(fixed, data, restart.rng, device, restart.budget)
        predict = partial(self._closed_loop, trainer.heads)
        assert self.epoch_windows != "auto"
        while restart.end_epoch({**fixed, **trainer.weights()}, predict=predict):
            trainer.train(restart.epoch(self.epoch_windows))

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        if not (self.layers and self.block):
            raise ValueError("its layers or its block are not given")
        require_within(weights["patches"], 1, self.context() // (self.patch or 1), "patches")
        found: Shapes = dict.fromkeys(("patches", "least_spread", "gain"), (1,))
        if "path" in weights:
            found["path"] = (range(1, len(pool_edges(self.context()))), self.block)
            found["path_offsets"] = (self.block,)
        if "season" in weights:
            require_within(
                weights["season"], 1, weights["patches"][0] * (self.patch or 1), "season"
            )
            found["season"] = (1,)
        layout = self._layout(weights)
        for layer, (inputs, units) in enumerate(pairwise((layout.features, *self.layers))):
            sizes = {"weight_ih": [inputs], "weight_hh": [units], "bias_ih": [], "bias_hh": []}
            found |= {
                f"layers.{layer}.{name}_l0": (4 * units, *rest) for name, rest in sizes.items()
            }
        for name, size in layout.heads(len(self.band_levels(weights))).items():
            found |= {f"{name}.bias": (size,), f"{name}.weight": (size, self.layers[-1])}
        return found

    def block_of(self, weights: Weights) -> int:
        return len(weights["head.bias"])

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        return self._closed_loop(partial(self._heads, weights), weights, windows, horizon, correct)

    def _closed_loop(
        self,
        heads: _Heads,
        weights: Weights,
        windows: Floats,
        horizon: int,
        correct: Corrector | None = None,
    ) -> Floats:
        def next_block(cells: Floats) -> Floats:
            return self._outputs(heads, weights, cells)[0]

        return feed_back(next_block, windows, horizon, correct)

    def band_levels(self, weights: Weights) -> tuple[float, ...]:
        if "band.bias" not in weights:
            return ()
        return BAND_LEVELS[len(weights["band.bias"]) // self.block_of(weights)]

    def band(self, weights: Weights, windows: Floats) -> tuple[Floats, Floats]:
        return self._outputs(partial(self._heads, weights), weights, windows)

    def _outputs(self, heads: _Heads, weights: Weights, windows: Floats) -> tuple[Floats, Floats]:
        """The centre (windows, block), and the band (windows, levels, block)."""
        layout = self._layout(weights)
        constants = layout.constants(weights)
        view = layout.view(np, constants, windows)
        centre, band = layout.combined(constants, view, heads(view.inputs))
        if band is None:
            band = np.empty((len(windows), 0, layout.block))
        return view.base + view.spread * centre, view.base[:, None] + view.spread[:, None] * band

    def _heads(self, weights: Weights, inputs: Floats) -> dict[str, Floats]:
        """Scaled changes go through the layers in single precision, which is twice as quick."""
        precision = np.float32 if "season" in weights else np.float64
        layers: dict[str, Any] = {
            k: w.astype(precision) for k, w in weights.items() if k.startswith("layers.")
        }
        sequence: Any = inputs.transpose(1, 0, 2).astype(precision, order="C")
        for layer in range(len(self.layers or ())):
            sequence = lstm_layer(layers, f"layers.{layer}.{{}}_l0", sequence)
        names = [key.removesuffix(".bias") for key in weights if key.endswith(".bias")]
        return {n: sequence[-1] @ weights[f"{n}.weight"].T + weights[f"{n}.bias"] for n in names}
