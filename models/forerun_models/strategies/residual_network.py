"""Training the residual network of `deep_mlp` in PyTorch."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from forerun_models.base.arrays import Floats
from forerun_models.base.budget import Budget
from forerun_models.base.options import Loss
from forerun_models.learning.devices import pick_device

_WARM_UP, _DECAY, _POINTS_OF_THE_CURVE = 0.05, 0.01, 25


@dataclass(frozen=True)
class Shape:
    units: int
    blocks: int
    learning_rate: float
    updates: int


class ResidualNetwork(nn.Module):
    """It starts silent. All chance comes from `rng`, so fits can share a process."""

    def __init__(
        self, inputs: int, skips: int, outputs: int, shape: Shape, rng: np.random.Generator
    ) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, shape.units)
        self.hidden = nn.ModuleList(
            nn.Linear(shape.units, shape.units) for _ in range(2 * shape.blocks)
        )
        self.last, self.skip = nn.Linear(shape.units, outputs), nn.Linear(skips, outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                bound = 0.0 if layer in (self.last, self.skip) else layer.in_features**-0.5
                for parameter in layer.parameters():
                    parameter.data.copy_(
                        torch.from_numpy(rng.uniform(-bound, bound, parameter.shape))
                    )

    def forward(self, x: torch.Tensor, skipping: torch.Tensor) -> torch.Tensor:
        state, layers = self.first(x), list(self.hidden)
        for inner, outer in zip(layers[::2], layers[1::2], strict=True):
            state = state + outer(inner(state.relu()).relu())
        outputs: torch.Tensor = self.last(state) + self.skip(skipping)
        return outputs


def train(
    name: str,
    shape: Shape,
    draw: Callable[[], tuple[Floats, Floats, Floats, Floats]],
    scale: float,
    rng: np.random.Generator,
    budget: Budget,
) -> dict[str, Floats]:
    """`draw` gives a batch: inputs, the skip's inputs, targets with NaN, and each window's say.

    The rate must have fallen by the end, so when time runs short it falls with the clock.
    """
    # OpenMP keeps this for each thread, and a second one would only spin while cores are busy.
    torch.set_num_threads(1)
    device, (x, skipping, targets, _) = pick_device(budget.options.device), draw()
    network = ResidualNetwork(x.shape[1], skipping.shape[1], targets.shape[1], shape, rng).to(
        device
    )
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_DECAY, fused=True)
    began, losses, epoch = time.monotonic(), [], 0
    for update in range(shape.updates):
        hurry = 1.5 * (time.monotonic() - began) / max(budget.deadline - began, 1e-9) - 0.5
        if hurry > (done := (update + 0.5) / shape.updates):
            budget.ran_out.set()
        if (done := max(done, hurry)) >= 1:
            break
        optimiser.param_groups[0]["lr"] = shape.learning_rate * min(done / _WARM_UP, 1 - done)
        x, skipping, targets, say = draw()
        seen = ~np.isnan(targets)
        inputs, skips, goals, weights = (
            torch.as_tensor(array, dtype=torch.float32, device=device)
            for array in (x, skipping, np.where(seen, targets, 0), seen * say / (seen * say).sum())
        )
        optimiser.zero_grad()
        loss = ((network(inputs, skips) - goals).abs() * weights).sum()
        torch.autograd.backward(loss)
        optimiser.step()
        losses.append(loss.item() * scale * (seen * say).sum() / seen.sum())
        if done * _POINTS_OF_THE_CURVE > epoch + 1 and np.isfinite(mean := float(np.mean(losses))):
            epoch, losses = epoch + 1, []
            budget.report(done, Loss(name, budget.stage, 0, epoch, mean, None))
        budget.report(done)
    return {
        key: value.cpu().numpy().astype(np.float64) for key, value in network.state_dict().items()
    }
