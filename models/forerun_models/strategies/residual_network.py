"""Training the residual network of `deep_mlp` in PyTorch."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from forerun_models.base.arrays import Floats
from forerun_models.base.budget import Budget
from forerun_models.base.options import Loss

# The learning rate rises over about this share of the updates, and then falls to zero. A guess.
_WARM_UP = 0.05
# PyTorch's default for AdamW.
_WEIGHT_DECAY = 0.01
# The loss curve is reported in this many parts, since this training has no epochs.
_REPORTED_EPOCHS = 25


class Batch(NamedTuple):
    """`targets` (windows, steps) are NaN where missing, and in units of `sizes` (windows, 1)."""

    inputs: Floats
    skip_inputs: Floats
    targets: Floats
    sizes: Floats


@dataclass(frozen=True)
class Settings:
    units: int
    blocks: int
    learning_rate: float
    updates: int


class ResidualNetwork(nn.Module):
    """Its output starts at zero. Random numbers come from `rng`, so fits can share a process."""

    def __init__(
        self, inputs: int, skips: int, outputs: int, settings: Settings, rng: np.random.Generator
    ) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, settings.units)
        self.hidden = nn.ModuleList(
            nn.Linear(settings.units, settings.units) for _ in range(2 * settings.blocks)
        )
        self.last, self.skip = nn.Linear(settings.units, outputs), nn.Linear(skips, outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                bound = 0.0 if layer in (self.last, self.skip) else layer.in_features**-0.5
                for parameter in layer.parameters():
                    parameter.data.copy_(
                        torch.from_numpy(rng.uniform(-bound, bound, parameter.shape))
                    )

    def forward(self, x: torch.Tensor, skip_inputs: torch.Tensor) -> torch.Tensor:
        state, layers = self.first(x), list(self.hidden)
        for inner, outer in zip(layers[::2], layers[1::2], strict=True):
            state = state + outer(inner(state.relu()).relu())
        outputs: torch.Tensor = self.last(state) + self.skip(skip_inputs)
        return outputs


def train(
    name: str,
    settings: Settings,
    draw: Callable[[], Batch],
    scale: float,
    rng: np.random.Generator,
    budget: Budget,
    device: torch.device,
) -> dict[str, Floats]:
    """Train on batches from `draw`. The loss is reported under `name`, multiplied by `scale`."""
    sample = draw()
    inputs, skips, outputs = (array.shape[1] for array in sample[:3])
    network = ResidualNetwork(inputs, skips, outputs, settings, rng).to(device)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    losses, epoch = [], 0
    for done in _schedule(settings.updates, budget):
        optimiser.param_groups[0]["lr"] = settings.learning_rate * min(done / _WARM_UP, 1 - done)
        losses.append(_update(network, optimiser, draw(), scale, device))
        if done * _REPORTED_EPOCHS > epoch + 1 and np.isfinite(mean := float(np.mean(losses))):
            epoch, losses = epoch + 1, []
            budget.report(done, Loss(name, budget.stage, 0, epoch, mean, None))
        budget.report(done)
    return {
        key: value.cpu().numpy().astype(np.float64) for key, value in network.state_dict().items()
    }


def _schedule(updates: int, budget: Budget) -> Iterator[float]:
    """The share of the training that is done, at each update.

    The learning rate must have fallen by the end, so if time runs short the share follows the
    clock. The clock's share runs from 0 at a third of the time (a guess) to 1 at the deadline.
    """
    began = time.monotonic()
    for update in range(updates):
        by_count = (update + 0.5) / updates
        by_clock = 1.5 * (time.monotonic() - began) / max(budget.deadline - began, 1e-9) - 0.5
        if by_clock > by_count:
            budget.ran_out.set()
        if by_clock >= 1:
            return
        yield max(by_count, by_clock)


def _update(
    network: ResidualNetwork,
    optimiser: torch.optim.Optimizer,
    batch: Batch,
    scale: float,
    device: torch.device,
) -> float:
    """One step on the absolute error. Returns the batch's mean error in the series' units."""
    seen = ~np.isnan(batch.targets)
    sizes = seen * batch.sizes
    arrays = batch.inputs, batch.skip_inputs, np.where(seen, batch.targets, 0), sizes / sizes.sum()
    inputs, skip_inputs, targets, shares = (
        torch.as_tensor(array, dtype=torch.float32, device=device) for array in arrays
    )
    optimiser.zero_grad()
    loss = ((network(inputs, skip_inputs) - targets).abs() * shares).sum()
    torch.autograd.backward(loss)
    optimiser.step()
    return float(loss.item() * scale * sizes.sum() / seen.sum())
