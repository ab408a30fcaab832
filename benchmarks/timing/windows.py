"""Windows trained in a second: `mo_lstm`, beside a plain PyTorch loop of the same size."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from torch import nn

from forerun.base.memory import tune_memory
from forerun_models import FitOptions, make_strategy
from forerun_models.base.budget import Budget
from forerun_models.series.examples import Examples

LAGS, SEASON, HORIZON, LEVELS = 480, 24, 48, 9
# Units in each of two layers and windows in a batch, and the updates that are timed in one round.
SIZES = {"cpu": [(64, 128), (128, 128)], "cuda": [(128, 512), (256, 512), (256, 2_048)]}
UPDATES, ROUNDS = {"cpu": 30, "cuda": 200}, 5


def _plain(data: Examples, units: int, batch: int, device: str) -> Callable[[int], None]:
    """It reads each day's change since the day before, and gives nine quantiles for each step."""
    values = torch.tensor(data.filled, dtype=torch.float32, device=device)
    origins = data.origins(LAGS + SEASON)
    origins = torch.tensor(origins[~np.isnan(data.targets(origins)).any(axis=1)], device=device)
    cells = torch.arange(1 - LAGS - SEASON, HORIZON + 1, device=device)
    levels = torch.arange(1, LEVELS + 1, device=device) / (LEVELS + 1)
    layers, head = nn.LSTM(SEASON, units, 2, batch_first=True), nn.Linear(units, HORIZON * LEVELS)
    parameters = [*layers.to(device).parameters(), *head.to(device).parameters()]
    optimiser = torch.optim.Adam(parameters, fused=True)

    def train(updates: int) -> None:
        for _ in range(updates):
            rows = values[origins[torch.randint(len(origins), (batch, 1), device=device)] + cells]
            past, future = rows[:, :-HORIZON], rows[:, -HORIZON:]
            changes = past[:, SEASON:] - past[:, :-SEASON]
            size = changes.abs().mean(1, keepdim=True) + 1e-3
            state = layers((changes / size).view(batch, -1, SEASON))[0][:, -1]
            targets = (future - past[:, -SEASON:].repeat(1, HORIZON // SEASON)) / size
            errors = targets[..., None] - head(state).view(batch, HORIZON, LEVELS)
            optimiser.zero_grad()
            torch.maximum(levels * errors, (levels - 1) * errors).mean().backward()
            nn.utils.clip_grad_norm_(parameters, 1.0)
            optimiser.step()

    return train


def _ours(data: Examples, units: int, batch: int, device: str) -> Callable[[int], None]:
    params = {"lags": LAGS, "patch": SEASON, "layers": [units, units], "batch_size": batch}
    budget, rng = Budget.start(FitOptions(device=device)), np.random.default_rng(0)
    method, fixed = make_strategy("mo_lstm", params=params).prepare(data, budget)
    trainer, origins = (
        method.trainer(fixed, data, rng, torch.device(device), budget),
        data.origins(LAGS),
    )
    return lambda updates: trainer.train(rng.choice(origins, updates * batch))


def _seconds(device: str, train: Callable[[int], None]) -> float:
    began = time.perf_counter()
    train(UPDATES[device])
    if device == "cuda":
        torch.cuda.synchronize()
    return time.perf_counter() - began


def beside_a_plain_loop(series: list[np.ndarray], device: str) -> Iterator[list[object]]:
    """For each size, the windows a second of both, and their ratio. They take turns."""
    tune_memory()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    scaled = [(own - own.mean()) / np.abs(own[SEASON:] - own[:-SEASON]).mean() for own in series]
    data = Examples.join([Examples.build(own, HORIZON, SEASON, 1.0) for own in scaled])
    for units, batch in SIZES[device]:
        loops = [make(data, units, batch, device) for make in (_ours, _plain)]
        rounds = [list(map(partial(_seconds, device), loops)) for _ in range(ROUNDS + 1)]
        ours, plain = UPDATES[device] * batch / np.median(rounds[1:], axis=0)
        yield [f"2 × {units}, batches of {batch}", f"{ours:,.0f}", f"{plain:,.0f}", ours / plain]
