"""Training that is bound by the device. The series live there, and no step waits for the host."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from forerun_models.base.arrays import Ints
from forerun_models.base.budget import Budget
from forerun_models.series.examples import Examples

# Steps that run as usual before one is recorded, so that CUDA's libraries and the optimiser have
# made their buffers.
_STEPS_BEFORE_RECORDING = 3
# An optimiser that can be recorded warns of those first steps.
warnings.filterwarnings("ignore", "This instance was constructed with capturable=True")

Result = TypeVar("Result")


class DeviceExamples:
    """As `Examples`, on a device. Double precision keeps small changes beside a large level."""

    def __init__(self, data: Examples, lags: int, steps: int, device: torch.device) -> None:
        observed = np.append(data.observed, np.full(steps, np.nan))
        self._filled, self._observed, self._age = (
            torch.tensor(array, device=device) for array in (data.filled, observed, data.age)
        )
        self._back = torch.arange(lags - 1, -1, -1, device=device)
        self._ahead = torch.arange(1, steps + 1, device=device)
        # The last reading has no targets, so it can fill a batch and change nothing.
        self.blank_origin = int(np.flatnonzero(~np.isnan(data.observed))[-1])

    def windows(self, origins: Tensor) -> Tensor:
        cells = origins[:, None] - torch.minimum(self._back, self._age[origins, None])
        return self._filled.take(cells)

    def targets(self, origins: Tensor) -> Tensor:
        return self._observed.take(origins[:, None] + self._ahead)


class Batches:
    """Calls `step` on batches of origins. If the device's memory runs out, it halves them.

    On a GPU, one step is recorded as a CUDA graph and replayed, because launching its many small
    kernels from Python takes longer than running them. So `step` must draw its random numbers from
    `generator`, and keep its state in tensors on the device.
    """

    def __init__(
        self,
        step: Callable[[Tensor], None],
        size: int,
        blank_origin: int,
        generator: torch.Generator,
        budget: Budget,
    ) -> None:
        self._budget = budget
        self._step, self._blank_origin, self._generator = step, blank_origin, generator
        self._resize(size)

    def _resize(self, size: int) -> None:
        self.size = size
        self._graph: torch.cuda.CUDAGraph | None = None
        torch.cuda.empty_cache()
        self._batch = torch.empty(size, dtype=torch.int64, device=self._generator.device)
        self._steps = 0

    def run(self, origins: Ints) -> None:
        """One pass over `origins` in their order, or as much of it as there is time for."""
        padded = np.append(origins, np.full(self.size, self._blank_origin))
        order, done = torch.tensor(padded, device=self._batch.device), 0

        def next_batch() -> None:
            self._batch.copy_(order[done : done + self.size])
            self._step_on_gpu() if order.is_cuda else self._step(self._batch)

        while done < len(origins):
            self.within_memory(next_batch)
            done += self.size
            if self._budget.expired():
                return

    def within_memory(self, work: Callable[[], Result]) -> Result:
        """Halve the batch until `work` fits. That also frees what a recorded step holds."""
        while True:
            try:
                return work()
            except torch.OutOfMemoryError:
                if self.size == 1:
                    raise
            self._resize(self.size // 2)
            self._budget.gpu.halved_batch = self.size

    def _step_on_gpu(self) -> None:
        if self._steps < _STEPS_BEFORE_RECORDING:
            # PyTorch asks for these on another stream than the default one.
            torch.cuda.synchronize()
            try:
                with torch.cuda.stream(_side_stream()):
                    self._step(self._batch)
            finally:
                torch.cuda.synchronize()
            self._steps += 1
            return
        if self._graph is None:
            graph = torch.cuda.CUDAGraph()
            graph.register_generator_state(self._generator)
            with torch.cuda.graph(graph, stream=_side_stream(), capture_error_mode="thread_local"):
                self._step(self._batch)
            self._graph = graph
        self._graph.replay()


@cache
def _side_stream() -> torch.cuda.Stream:
    """One for the process, since cuBLAS keeps a workspace for each stream that it has met."""
    return torch.cuda.Stream()  # type: ignore[no-untyped-call]
