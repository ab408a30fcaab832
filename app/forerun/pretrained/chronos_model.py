"""Amazon's Chronos-2 and Chronos-Bolt, through their makers' package. It loads PyTorch."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from chronos import BaseChronosPipeline, Chronos2Pipeline, ChronosBoltPipeline

from forerun.base.times import Floats
from forerun_models import Context


class ChronosModel:
    """It runs in single precision, since a CPU takes many times as long in bfloat16."""

    def __init__(self, folder: Path) -> None:
        device = "cuda" if torch.cuda.is_available() else "cpu"
        self._pipeline = BaseChronosPipeline.from_pretrained(
            folder, local_files_only=True, trust_remote_code=False, use_safetensors=True
        )
        if not isinstance(self._pipeline, Chronos2Pipeline | ChronosBoltPipeline):
            raise ValueError("It is neither a Chronos-2 nor a Chronos-Bolt model.")
        self._pipeline.inner_model.to(device, torch.float32).eval()

    def __call__(self, contexts: Sequence[Context], steps: int) -> tuple[Sequence[float], Floats]:
        """All `contexts` have as many covariates. Bolt reads none."""
        with torch.inference_mode(), warnings.catch_warnings():
            # Bolt warns of each horizon over 64 steps, which it reaches in several passes.
            warnings.simplefilter("ignore", UserWarning)
            if isinstance(self._pipeline, Chronos2Pipeline):
                made = torch.cat(self._pipeline.predict(list(map(_as_input, contexts)), steps))
            else:
                rows = [torch.tensor(own.values, dtype=torch.float32) for own in contexts]
                made = self._pipeline.predict(rows, steps)
        return list(self._pipeline.quantiles), made.cpu().numpy().astype(np.float64)


def _as_input(context: Context) -> dict[str, object]:
    cells = len(context.values)
    future = {f"future{n}": row for n, row in enumerate(context.future.astype(np.float32))}
    past = {f"past{n}": row for n, row in enumerate(context.past.astype(np.float32))}
    return {
        "target": context.values.astype(np.float32),
        "past_covariates": past | {name: row[:cells] for name, row in future.items()},
        "future_covariates": {name: row[cells:] for name, row in future.items()},
    }
