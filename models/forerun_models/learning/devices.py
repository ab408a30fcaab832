"""Where PyTorch trains: on which device, and on how many threads."""

import torch

from forerun_models.base.errors import TrainingError
from forerun_models.base.options import Device

# PyTorch gets one thread. The networks are too small to gain from more, and the result must not
# depend on the machine's cores. Restarts run side by side instead.
torch.set_num_threads(1)


def pick_device(device: Device) -> torch.device:
    if device != "cpu" and torch.cuda.is_available():
        return torch.device("cuda")
    if device == "cuda":
        raise TrainingError(
            "The run asks for `device: cuda`, but PyTorch finds no CUDA device on this worker. "
            "Use `device: auto`, or start the gpu worker on a machine that has one."
        )
    return torch.device("cpu")
