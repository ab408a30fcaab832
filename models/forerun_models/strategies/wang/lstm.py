"""The stacked LSTM of Fig. 1 in PyTorch, and one training step (section III B, step 3)."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import nn

from forerun_models.base.arrays import Floats, Weights

# The gradient's norm is clipped at this. It is a guess at the usual value: the paper does not clip.
_LARGEST_GRADIENT = 1.0
# The band's head learns the quantiles at this level and at 1 less it.
_BAND_LEVEL = 0.1


class StackedLstm(nn.Module):
    """(batch, time, features) to (batch, outputs). The state starts at zero for every window.

    Random numbers come from `rng`, not from PyTorch's global generator, so that fits can share a
    process. With `zero_output` the head starts at zero.
    """

    def __init__(
        self,
        features: int,
        layers: Sequence[int],
        outputs: int,
        dropout: float,
        zero_output: bool,
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            nn.LSTM(before, units, batch_first=True)
            for before, units in pairwise([features, *layers])
        )
        self.head = nn.Linear(layers[-1], outputs)
        self.band: nn.Linear | None = None
        self._dropout, self._rng = dropout, rng
        for module, units in zip([*self.layers, self.head], [*layers, layers[-1]], strict=True):
            bound = 0.0 if zero_output and module is self.head else units**-0.5
            for parameter in module.parameters():
                parameter.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, parameter.shape)))

    @classmethod
    def with_weights(cls, layers: Sequence[int], weights: Weights) -> Self:
        """A network for forecasting, on the CPU and without its band."""
        features, outputs = weights["layers.0.weight_ih_l0"].shape[1], len(weights["head.bias"])
        network = cls(features, layers, outputs, 0.0, True, np.random.default_rng(0))
        network.load_state_dict(
            {name: torch.tensor(weights[name]) for name in network.state_dict()}
        )
        return network.eval()

    def outputs(self, inputs: Floats) -> Floats:
        with torch.inference_mode():
            found: Floats = self(torch.tensor(inputs, dtype=torch.float32)).double().numpy()
        return found

    def add_band(self) -> None:
        """A second head, whose outputs follow the first's: the band's lower edges, then its upper
        ones. It starts one unit wide."""
        outputs = self.head.out_features
        self.band = nn.Linear(self.head.in_features, 2 * outputs)
        self.band.weight.data.zero_()
        self.band.bias.data.copy_(torch.tensor([-0.5, 0.5]).repeat_interleave(outputs))

    def forward(self, sequence: torch.Tensor) -> torch.Tensor:
        for layer in self.layers:
            sequence = layer(sequence)[0]
            if layer is self.layers[-1]:
                sequence = sequence[:, -1]
            if self.training and self._dropout:
                # The paper scales the outputs when forecasting. Scaling them here is equivalent.
                kept = self._rng.random(sequence.shape, dtype=np.float32) >= self._dropout
                sequence = sequence * torch.from_numpy(kept).to(sequence) / (1 - self._dropout)
        outputs: torch.Tensor = self.head(sequence)
        return outputs if self.band is None else torch.cat([outputs, self.band(sequence)], dim=1)


class Trainer:
    """Adam on one network, with a running average of its weights."""

    def __init__(
        self,
        network: StackedLstm,
        device: torch.device,
        learning_rate: float,
        squared: bool,
        averaging: float,
    ) -> None:
        self.network = network.to(device)
        self._device, self._averaging = device, averaging
        self._cost: Callable[[torch.Tensor], torch.Tensor] = torch.square if squared else torch.abs
        self._parameters = list(self.network.parameters())
        self._optimiser = torch.optim.Adam(self._parameters, lr=learning_rate)
        self._average = [parameter.detach().clone() for parameter in self._parameters]

    def step(self, inputs: Floats, targets: Floats, importance: Floats) -> None:
        """One update. `importance` (batch, 1) weighs each window. NaN targets are ignored."""
        seen = ~np.isnan(targets)
        share = seen * importance / max((seen * importance).sum(), 1e-300)
        x, y, weight = (
            torch.as_tensor(array, dtype=torch.float32, device=self._device)
            for array in (inputs, np.where(seen, targets, 0.0), share)
        )
        self._optimiser.zero_grad()
        centre, *band = self.network(x).split(y.shape[1], dim=1)
        loss = self._cost(centre - y)
        for edge, level in zip(band, (_BAND_LEVEL, 1 - _BAND_LEVEL), strict=False):
            loss = loss + torch.maximum(level * (y - edge), (level - 1) * (y - edge))
        torch.autograd.backward((loss * weight).sum())
        nn.utils.clip_grad_norm_(self._parameters, _LARGEST_GRADIENT)
        self._optimiser.step()
        for average, parameter in zip(self._average, self._parameters, strict=True):
            average.lerp_(parameter.detach(), 1 - self._averaging)

    def weights(self) -> dict[str, Floats]:
        """The averaged weights, as NumPy arrays under PyTorch's names."""
        names = [name for name, _ in self.network.named_parameters()]
        return {
            name: average.cpu().numpy().astype(np.float64)
            for name, average in zip(names, self._average, strict=True)
        }
