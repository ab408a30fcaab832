"""Trains the drift network on simulated series, and writes its weights."""

import argparse
import time
from pathlib import Path

import torch
from safetensors.numpy import save_file

from forerun_models.drift.network import WEIGHTS_FILE
from forerun_models.pretraining.training import BATCH, train


def main() -> None:
    parser = argparse.ArgumentParser("python -m forerun_models.pretraining", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=WEIGHTS_FILE, help="default: the shipped file"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--updates", type=int, default=10_240, help=f"each of {BATCH} examples")
    parser.add_argument("--device", default="cpu", help="or cuda")
    arguments, began = parser.parse_args(), time.monotonic()
    torch.set_num_threads(1)

    def report(done: int, loss: float) -> None:
        print(f"{done:,} updates, loss {loss:.4f}, {time.monotonic() - began:.0f} s", flush=True)

    weights = train(arguments.seed, arguments.updates, arguments.device, report)
    made_by = {"seed": arguments.seed, "updates": arguments.updates, "device": arguments.device}
    save_file(weights, arguments.output, {name: str(value) for name, value in made_by.items()})
    print(f"Wrote {arguments.output}")


if __name__ == "__main__":
    main()
