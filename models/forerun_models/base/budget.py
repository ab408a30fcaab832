"""How a fit shares its time and its progress bar among its stages."""

import threading
import time
from dataclasses import dataclass, field, replace

from forerun_models.base.options import FitOptions, Loss


@dataclass
class GpuUse:
    """Whether a network trained on the GPU, why CUDA failed if it did, and the size that a batch
    was cut to when the GPU's memory ran out."""

    trained: bool = False
    failure: str | None = None
    halved_batch: int | None = None


@dataclass(frozen=True)
class Budget:
    """One stage's share of the time budget and of the progress bar."""

    options: FitOptions
    deadline: float
    stage: str = ""
    span: tuple[float, float] = (0.0, 1.0)
    ran_out: threading.Event = field(default_factory=threading.Event)
    # As in `Strategy`.
    effort: float = 1.0
    # All the stages of a fit share it.
    gpu: GpuUse = field(default_factory=GpuUse)

    @classmethod
    def start(cls, options: FitOptions, effort: float = 1.0) -> "Budget":
        return cls(options, time.monotonic() + options.time_budget, effort=effort)

    def part(
        self, begin: float, end: float, stage: str | None = None, least_share: float = 0.0
    ) -> "Budget":
        """The stretch `begin`..`end` of this budget. Time that earlier parts left goes to it, and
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
