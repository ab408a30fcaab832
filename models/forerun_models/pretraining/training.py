"""The training loop. Fresh examples keep coming, so there is nothing to overfit."""

import os
from collections.abc import Callable, Iterator
from itertools import count, islice
from multiprocessing import get_context

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from forerun_models.drift.network import NOISE, noise_from
from forerun_models.pretraining.examples import make_examples
from forerun_models.pretraining.module import DriftNetwork, loss

# The examples in one update, and the paths that are drawn for each.
BATCH, _PATHS = 384, 8
# A round has this many tasks of this many examples, and each example is used this often.
_TASKS, _TASK_EXAMPLES, _PASSES = 32, 4 * BATCH, 2
# The learning rates of Muon, for the hidden matrices, and of Adam, for the rest.
_MUON_RATE, _ADAM_RATE = 0.006, 0.002
# The rates rise for this many updates, and fall to zero over this last share of them.
_WARM_UP, _COOLING = 100, 0.7


def _batches(seed: int, device: str) -> Iterator[list[Tensor]]:
    """The other cores simulate a round of examples while one trains on the round before.

    Each task has a seed of its own, so the number of cores changes no example.
    """
    with get_context("spawn").Pool(max((os.cpu_count() or 1) - 1, 1)) as pool:
        tasks = (((seed, number), _TASK_EXAMPLES) for number in count())
        upcoming = pool.starmap_async(make_examples, list(islice(tasks, _TASKS)))
        while True:
            columns = zip(*upcoming.get(), strict=True)
            arrays = [torch.from_numpy(np.concatenate(own)).to(device) for own in columns]
            upcoming = pool.starmap_async(make_examples, list(islice(tasks, _TASKS)))
            for _ in range(_PASSES):
                for rows in torch.split(torch.randperm(len(arrays[0])).to(device), BATCH):
                    yield [array[rows].float() for array in arrays]


def train(
    seed: int, updates: int, device: str, report: Callable[[int, float], None]
) -> dict[str, NDArray[np.float16]]:
    """`report` gets the updates so far and their recent mean loss, twenty times."""
    torch.manual_seed(seed)
    network, rng = DriftNetwork().to(device), np.random.default_rng(seed)
    named = dict(network.named_parameters())
    hidden = [p for name, p in named.items() if p.dim() == 2 and name != "places"]
    hidden = [p for p in hidden if min(p.shape) > NOISE and p is not network.head.weight]
    rest = [p for p in named.values() if not any(p is own for own in hidden)]
    adam = torch.optim.Adam(rest, betas=(0.9, 0.99))
    momenta, losses = [torch.zeros_like(p) for p in hidden], []
    for done, (bins, facts, *targets) in enumerate(islice(_batches(seed, device), updates)):
        noise = torch.from_numpy(noise_from(rng.normal(size=(BATCH, _PATHS, NOISE)))).to(device)
        network.zero_grad()
        torch.autograd.backward(score := loss(network(bins, facts, noise), *targets))
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        share = min((done + 1) / _WARM_UP, 1, (1 - done / updates) / _COOLING)
        adam.param_groups[0]["lr"] = _ADAM_RATE * share
        adam.step()
        for matrix, momentum in zip(hidden, momenta, strict=True):
            _muon_step(matrix, momentum, _MUON_RATE * share)
        losses.append(score.detach())
        if len(losses) >= updates / 20 or done + 1 == updates:
            report(done + 1, float(torch.stack(losses).mean()))
            losses.clear()
    return {name: p.detach().cpu().numpy().astype(np.float16) for name, p in named.items()}


@torch.no_grad()
def _muon_step(matrix: Tensor, momentum: Tensor, rate: float) -> None:
    """Muon (Jordan et al., 2024): momentum, with its singular values brought near 1.

    PyTorch's own works in bfloat16, which most CPUs only emulate.
    """
    assert matrix.grad is not None
    momentum.lerp_(matrix.grad, 0.05)
    step = matrix.grad.lerp(momentum, 0.95)
    is_tall = len(step) > step.shape[1]
    step = (step.T if is_tall else step) / (step.norm() + 1e-7)
    for _ in range(5):
        gram = step @ step.T
        step = 3.4445 * step + (2.0315 * gram @ gram - 4.775 * gram) @ step
    size = max(len(matrix) / matrix.shape[1], 1) ** 0.5
    matrix.mul_(1 - 0.02 * rate).sub_(step.T if is_tall else step, alpha=rate * size)
