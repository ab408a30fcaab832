"""The options of a fit, and how its time and progress are shared among its stages."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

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
    if that clearly helps on held-out data.
    """

    seed: int = 0
    correction: Literal["auto", "none", "residuals", "values"] = "auto"
    time_budget: float = math.inf
    device: Device = "auto"
    threads: int = 1
    periods: tuple[int, ...] = ()
    progress: Callable[[float, Loss | None], None] | None = None


@dataclass(frozen=True)
class Effort:
    """One stage's share of the time budget and of the progress bar."""

    options: FitOptions
    deadline: float
    stage: str = ""
    span: tuple[float, float] = (0.0, 1.0)
    ran_out: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def start(cls, options: FitOptions) -> "Effort":
        return cls(options, time.monotonic() + options.time_budget)

    def part(
        self, begin: float, end: float, stage: str | None = None, least_share: float = 0.0
    ) -> "Effort":
        """The stretch `begin`..`end` of this effort. Time that earlier parts left goes to it, and
        it may take `least_share` of the time that remains."""
        now = time.monotonic()
        deadline = now + (self.deadline - now) * max((end - begin) / (1 - begin), least_share)
        span = (self._overall(begin), self._overall(end))
        return replace(self, deadline=deadline, span=span, stage=stage or self.stage)

    def report(self, done: float, loss: Loss | None = None) -> None:
        if self.options.progress is not None:
            self.options.progress(self._overall(done), loss)

    def expired(self) -> bool:
        """Whether to stop now. Also the caller's chance to cancel, so ask it often."""
        self.report(0.0)
        if time.monotonic() < self.deadline:
            return False
        self.ran_out.set()
        return True

    def _overall(self, done: float) -> float:
        return self.span[0] + done * (self.span[1] - self.span[0])
