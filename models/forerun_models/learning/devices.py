"""Where PyTorch trains: on which device, and on how many threads."""

import re
import threading
from collections.abc import Callable
from typing import TypeVar

import torch

from forerun_models.base.budget import Budget
from forerun_models.base.errors import AllocationError, TrainingError

# PyTorch has no one type for a failure of the device, but each message names a part of CUDA.
_OF_CUDA = re.compile("cuda|cudnn|cublas|nvidia", re.IGNORECASE)
# Networks take turns on the GPU, because one that records a CUDA graph needs it alone.
_GPU_TURN = threading.Lock()

Result = TypeVar("Result")


def pick_device(budget: Budget) -> torch.device:
    device = "cpu" if budget.gpu.failure else budget.options.device
    if device != "cpu" and torch.cuda.is_available():
        return torch.device("cuda")
    if device == "cuda":
        raise TrainingError(
            "The run asks for `device: cuda`, but PyTorch finds no CUDA device on this worker. "
            "Use `device: auto`, or start the gpu worker on a machine that has one."
        )
    return torch.device("cpu")


def train_on_device(train: Callable[[torch.device], Result], budget: Budget) -> Result:
    """With `device: auto`, start again on the CPU if CUDA fails, and stay there for this fit.

    CUDA can be reported and still be unusable: the driver is too old, the card is not supported, or
    another program holds its memory.
    """
    # PyTorch gets one thread. The networks are too small to gain much from more, and the result
    # must not depend on the machine's cores. OpenMP keeps this setting for each thread.
    torch.set_num_threads(1)
    device = pick_device(budget)
    try:
        if device.type == "cpu":
            return train(device)
        with _GPU_TURN:
            result = train(device)
        budget.gpu.trained = True
        return result
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        if device.type != "cuda" or not _OF_CUDA.search(str(error)):
            raise AllocationError(error) if "DefaultCPUAllocator" in str(error) else error  # noqa: B904
        reason = str(error).strip().splitlines()[0][:200].rstrip(".")
    if budget.options.device == "cuda":
        raise TrainingError(f"CUDA failed: {reason}. With `device: auto` the CPU takes over.")
    budget.gpu.failure = reason
    return train(torch.device("cpu"))
