"""The options of a fit, and what it reports while it runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from forerun_models.base.pretrained import Pretrained

Device = Literal["auto", "cpu", "cuda"]


@dataclass(frozen=True)
class Loss:
    """One point of a loss curve: mean absolute error over the horizon, in the series' units."""

    strategy: str
    stage: str
    restart: int
    epoch: int
    loss: float
    validation_loss: float | None


@dataclass(frozen=True)
class FitOptions:
    """What every strategy is given.

    `progress` receives the share done and, after an epoch, its loss. It is called many times a
    second, perhaps from several threads, and stops the fit by raising. `periods` are cycle lengths
    in steps that the calendar suggests; one is used only if the data shows it. The model does not
    depend on `threads`. With `correction="auto"` a strategy that learns gets a secondary model only
    if that clearly helps on held-out data. `auto`, `quick` and `pretrained` give the `pretrained`
    model a share.
    """

    seed: int = 0
    correction: Literal["auto", "none", "residuals", "values"] = "auto"
    time_budget: float = math.inf
    device: Device = "auto"
    threads: int = 1
    periods: tuple[int, ...] = ()
    progress: Callable[[float, Loss | None], None] | None = None
    pretrained: Pretrained | None = None
