"""The stacked LSTM of Fig. 1 in PyTorch, and its training (section III B)."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.base.budget import Budget
from forerun_models.learning.device_training import Batches, DeviceExamples
from forerun_models.series.examples import Examples
from forerun_models.strategies.wang.views import BAND_LEVELS, Layout, View

# The gradient's norm is clipped at this. It is a guess at the usual value: the paper does not clip.
_LARGEST_GRADIENT = 1.0
# The running average of the weights spans about one part in this many of the updates so far, so
# that it soon forgets the random start. Tuned.
_AVERAGED_PART = 8
_CPU_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


@dataclass(frozen=True)
class Settings:
    """As in `MoLstm`. The band has so many `levels`."""

    layers: Sequence[int]
    levels: int
    dropout: float
    squared: bool
    learning_rate: float
    averaging: float
    batch_size: int


class StackedLstm(nn.Module):
    """(batch, time, features) to the last states, which `heads` reads. A window starts from zero.

    Random numbers come from `rng` and a given generator, so that fits can share a process.
    """

    def __init__(self, layout: Layout, settings: Settings, rng: np.random.Generator) -> None:
        super().__init__()
        self._dropout, self._heads = settings.dropout, layout.heads(settings.levels)
        self.layers = nn.ModuleList(
            nn.LSTM(before, units, batch_first=True)
            for before, units in pairwise([layout.features, *settings.layers])
        )
        for name, size in self._heads.items():
            self.add_module(name, nn.Linear(settings.layers[-1], size))
        # A network that corrects a forecast starts by changing nothing.
        corrects = layout.linear_path or layout.season > 0
        for name, parameter in self.named_parameters():
            is_layer = name.startswith("layers.")
            units = len(parameter) // 4 if is_layer else settings.layers[-1]
            bound = units**-0.5 if is_layer or not corrects else 0.0
            parameter.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, parameter.shape)))
        if settings.levels:
            edges = 2 * torch.tensor(BAND_LEVELS[settings.levels]) - 1
            self.get_parameter("band.bias").data.copy_(edges.repeat_interleave(layout.block))

    def forward(self, sequence: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """It drops units only if it is given a `generator`."""
        for layer in self.layers:
            sequence = layer(sequence)[0]
            if layer is self.layers[-1]:
                sequence = sequence[:, -1]
            if generator and self._dropout:
                # The paper scales the outputs when forecasting. Scaling them here is equivalent.
                drawn = torch.rand(sequence.shape, generator=generator, device=sequence.device)
                sequence = sequence * drawn.ge_(self._dropout).div_(1 - self._dropout)
        return sequence

    def heads(self, states: Tensor) -> dict[str, Tensor]:
        return {name: self.get_submodule(name)(states) for name in self._heads}


class Trainer:
    """Adam on one network, with a running average of its weights. `fixed` are not trained."""

    def __init__(
        self,
        layout: Layout,
        settings: Settings,
        fixed: Weights,
        data: Examples,
        rng: np.random.Generator,
        device: torch.device,
        budget: Budget,
    ) -> None:
        self._layout, self._settings, self._device = layout, settings, device
        network = StackedLstm(layout, settings, rng)
        self._average, self._network = deepcopy(network).to(device), network.to(device)
        self._examples = DeviceExamples(data, layout.lags, layout.block, device)
        constants = layout.constants(fixed)
        self._constants = {name: torch.tensor(constants[name], device=device) for name in constants}
        self._levels = torch.tensor(BAND_LEVELS.get(settings.levels, ()), device=device)[:, None]
        self._updates = torch.zeros((), device=device)
        self._optimiser = torch.optim.Adam(
            network.parameters(),
            settings.learning_rate,
            fused=True,
            capturable=device.type == "cuda",
        )
        self._generator = torch.Generator(device).manual_seed(int(rng.integers(2**62)))
        blank = self._examples.blank_origin
        self._batches = Batches(self.step, settings.batch_size, blank, self._generator, budget)

    def train(self, origins: Ints) -> None:
        self._batches.run(origins)

    def step(self, origins: Tensor) -> None:
        """One update (step 3). Missing targets are ignored."""
        view = self._layout.view(torch, self._constants, self._examples.windows(origins))
        targets = ((self._examples.targets(origins) - view.base) / view.spread).float()
        view = View(*(part if part is None else part.float() for part in view))
        self._optimiser.zero_grad()
        heads = self._network.heads(self._last_states(view.inputs))
        loss = self._loss(
            *self._layout.combined(self._constants, view, heads), targets, view.spread
        )
        torch.autograd.backward(loss)
        nn.utils.clip_grad_norm_(self._network.parameters(), _LARGEST_GRADIENT, foreach=True)
        self._optimiser.step()
        share = _AVERAGED_PART / (_AVERAGED_PART + self._updates)
        share.clamp_(min=1 - self._settings.averaging)
        for average, own in zip(
            self._average.parameters(), self._network.parameters(), strict=True
        ):
            average.data.lerp_(own.data, share)
        self._updates += 1

    def _last_states(self, inputs: Tensor) -> Tensor:
        """A CPU that has bfloat16 trains up to twice as fast in it. That is precise enough for
        scaled changes, but not for the readings themselves."""
        if inputs.is_cuda or not (self._layout.season and _CPU_HAS_BFLOAT16):
            return self._network.forward(inputs, self._generator)
        with torch.autocast("cpu", torch.bfloat16):
            return self._network.forward(inputs, self._generator).float()

    def _loss(self, centre: Tensor, band: Tensor | None, targets: Tensor, spread: Tensor) -> Tensor:
        """The centre's error, and the pinball loss of the band. Weighting by `spread` puts them
        back in the series' scale."""
        squared = self._settings.squared
        weights = ~targets.isnan() * (spread.square() if squared else spread)
        weights, targets = weights / weights.sum().clamp(min=1e-30), targets.nan_to_num()
        errors = targets - centre
        loss = ((errors.square() if squared else errors.abs()) * weights).sum()
        if band is None:
            return loss
        errors = targets[:, None] - band
        slopes = (self._levels - 0.5 + 0.5 * errors.detach().sign()) * (2 * weights[:, None])
        return loss + (errors * slopes).sum()

    def weights(self) -> dict[str, Floats]:
        """The averaged weights, as NumPy arrays under PyTorch's names."""
        named = self._average.state_dict()
        return {name: own.cpu().numpy().astype(np.float64) for name, own in named.items()}

    def heads(self, inputs: Floats) -> dict[str, Floats]:
        """Those of the averaged network."""
        return self._batches.within_memory(partial(self._heads, inputs))

    @torch.no_grad()
    def _heads(self, inputs: Floats) -> dict[str, Floats]:
        sequences = torch.tensor(inputs, dtype=torch.float32, device=self._device)
        states = [self._average(part) for part in torch.split(sequences, self._batches.size)]
        heads = self._average.heads(torch.cat(states))
        return {name: outputs.cpu().double().numpy() for name, outputs in heads.items()}
