"""The compiled Kalman fits against plain loops that do the same arithmetic."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import torch

from forerun_models import STRATEGIES, FitOptions
from forerun_models.base.budget import Budget
from forerun_models.fitting.selecting.candidates import Trained, train
from forerun_models.strategies.garcia_pedrero import recurrent
from reproductions.common import Setup
from synthetic import mackey_glass
from timing.references import fptt_with_autograd, rtrl_in_numpy

torch.set_num_threads(1)

# NN5's 791 days, less the two stretches of 56 that choose and test a network.
_NN5_TRAINING_DAYS = 679


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def _train(setup: Setup, values: np.ndarray, horizon: int) -> Trained:
    """One network, without the held-out scoring and second training that `fit` adds."""
    return train(setup.made(), [values], horizon, Budget.start(FitOptions()))


def _compare(
    setup: Setup,
    values: np.ndarray,
    horizon: int,
    reference: Callable[[Setup, Trained], float],
    repeats: int,
) -> list[str]:
    """`reference` redoes a fit with a plain loop, and returns the largest difference in weights.

    The filters magnify rounding (a change in the last digit of the first weights moves FPTT's by
    1e-5), so the check is on a fit of two epochs. Our time is the median of fits before and after
    theirs, and includes scoring each epoch.
    """
    brief = setup.with_params(
        **{
            name: 2
            for name in ("epochs", "band_epochs")
            if name in STRATEGIES[setup.strategy].model_fields
        }
    )
    early = reference(brief, _train(brief, values, horizon))
    if not early < 1e-3:
        raise SystemExit(f"{setup.strategy} and its plain loop differ by {early:.1e}")

    def ours() -> list[tuple[float, Trained]]:
        return [_timed(lambda: _train(setup, values, horizon)) for _ in range(repeats)]

    before = ours()
    theirs, late = _timed(lambda: reference(setup, before[0][1]))
    seconds = float(np.median([seconds for seconds, _ in before + ours()]))
    return [
        f"Weights agree to {early:.0e} after two epochs and {late:.0e} at the end.",
        f"{seconds:.3g} s",
        f"{theirs:.3g} s",
        f"{theirs / seconds:.3g}× faster",
    ]


def _ekf_reference(setup: Setup, trained: Trained) -> float:
    kept = trained.pipeline.predictor
    first = kept.method.initialise(kept.weights, np.random.default_rng([0, 0]))
    epochs = fptt_with_autograd(setup.made(), first, trained.data.observed, trained.data.horizon)
    return np.abs(epochs[kept.method.epochs - 1] - kept.weights["network"]).max()


def _wavelet_reference(setup: Setup, trained: Trained) -> float:
    method, weights = trained.pipeline.predictor.method, trained.pipeline.predictor.weights
    embedded, targets, _ = method.sequences(weights, trained.data, trained.data.origins(1))
    rng, inputs = np.random.default_rng([0, 0]), embedded[0]
    for band, units in enumerate(method.band_units, 1):
        first = recurrent.initialise(units, method.inputs, rng, zero_output=False)
        epochs = rtrl_in_numpy(
            method, first, units, embedded[band], targets[band], method.band_epochs
        )
        outputs = recurrent.outputs_of(epochs[-1], units, True, embedded[band])
        inputs = np.column_stack([inputs, outputs])
    first = recurrent.initialise(method.units, inputs.shape[1], rng, zero_output=False)
    epochs = rtrl_in_numpy(method, first, method.units, inputs, targets[0], setup.made().epochs)
    return np.abs(epochs[method.epochs - 1] - weights["top"]).max()


def ekf_dmlp() -> list[list[str]]:
    setup = Setup("ekf_dmlp", params={"restarts": 1})
    agreement, *figures = _compare(setup, mackey_glass(500), 14, _ekf_reference, repeats=15)
    work = "`ekf_dmlp` fit, Mackey-Glass, `paper`, one network"
    return [[work, f"A per-sample autograd loop. {agreement}", *figures]]


def wavelet_hcnn(data: Path) -> list[list[str]]:
    table = pl.read_csv(data / "papers/nn5_reduced.csv", infer_schema_length=None)
    values = table[:, 1].cast(float).to_numpy()[:_NN5_TRAINING_DAYS]
    agreement, *figures = _compare(Setup("wavelet_hcnn"), values, 56, _wavelet_reference, repeats=2)
    return [["`wavelet_hcnn` fit, NN5-101, `paper`", f"A NumPy loop. {agreement}", *figures]]
