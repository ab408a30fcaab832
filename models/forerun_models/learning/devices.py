"""Where PyTorch trains: on which device, and on how many threads."""

import re
from collections.abc import Callable
from typing import TypeVar

import torch

from forerun_models.base.budget import Budget
from forerun_models.base.errors import AllocationError, TrainingError
from forerun_models.base.options import Device

# PyTorch gets one thread. The networks are too small to gain from more, and the result must not
# depend on the machine's cores. Restarts run side by side instead.
torch.set_num_threads(1)
# PyTorch has no one type for a failure of the device, but each message names a part of CUDA.
_OF_CUDA = re.compile("cuda|cudnn|cublas|nvidia", re.IGNORECASE)

Result = TypeVar("Result")


def pick_device(device: Device) -> torch.device:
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
    device = pick_device("cpu" if budget.cuda_failures else budget.options.device)
    try:
        return train(device)
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        if device.type != "cuda" or not _OF_CUDA.search(str(error)):
            raise AllocationError(error) if "DefaultCPUAllocator" in str(error) else error  # noqa: B904
        reason = str(error).strip().splitlines()[0][:200].rstrip(".")
    if budget.options.device == "cuda":
        raise TrainingError(f"CUDA failed: {reason}. With `device: auto` the CPU takes over.")
    budget.cuda_failures.append(reason)
    return train(torch.device("cpu"))
