"""The compiled Kalman fits against plain loops that do the same arithmetic."""

import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl
import torch

from forerun_models.learning import recurrent
from reproductions.common import Setup
from synthetic import mackey_glass
from timing.references import fptt_with_autograd, rtrl_in_numpy

torch.set_num_threads(1)


def _side_by_side(
    ours: Callable[[], Any], theirs: Callable[[], Any], repeats: int
) -> tuple[float, float, Any]:
    """Median seconds of ours, run before and after; seconds of theirs; and what theirs returned."""

    def timed(function: Callable[[], Any]) -> tuple[float, Any]:
        began = time.perf_counter()
        result = function()
        return time.perf_counter() - began, result

    before = [timed(ours)[0] for _ in range(repeats)]
    seconds, result = timed(theirs)
    return float(np.median(before + [timed(ours)[0] for _ in range(repeats)])), seconds, result


def _row(work: str, against: str, ours: float, theirs: float, gap: float, target: int) -> list[str]:
    if not gap < 1e-4:
        raise SystemExit(f"{work}: the two reached different weights, {gap:.1e} apart")
    against += f"; weights agree to {gap:.0e}"
    return [
        work,
        against,
        f"{ours:.3g} s",
        f"{theirs:.3g} s",
        f"{theirs / ours:.3g}× faster",
        f"{target}×",
    ]


def ekf_dmlp() -> list[list[str]]:
    """Our time includes scoring each epoch. Theirs is the updates alone."""
    values, setup = mackey_glass(500), Setup("ekf_dmlp", params={"restarts": 1})
    trained = setup.train_once(values, 14, seed=0)
    method, weights = trained.pipeline.predictor.method, trained.pipeline.predictor.weights
    first = method.first_weights(weights, np.random.default_rng([0, 0]))
    in_full = method.model_copy(update={"epochs": 50})
    ours, theirs, epochs = _side_by_side(
        lambda: setup.train_once(values, 14, seed=0),
        lambda: fptt_with_autograd(in_full, first, trained.data.observed, 14),
        repeats=10,
    )
    gap = np.abs(epochs[method.epochs - 1] - weights["network"]).max()
    work = "`ekf_dmlp` fit, Mackey-Glass, `paper`, one network"
    return [_row(work, "A per-sample autograd loop", ours, theirs, gap, 200)]


def wavelet_hcnn(data: Path) -> list[list[str]]:
    table = pl.read_csv(data / "papers/nn5_reduced.csv", infer_schema_length=None)
    values, setup = table[:, 1].cast(float).to_numpy()[:679], Setup("wavelet_hcnn")
    trained = setup.train_once(values, 56, seed=0)
    method, weights = trained.pipeline.predictor.method, trained.pipeline.predictor.weights
    lesson = SimpleNamespace(origins=trained.data.origins(1))
    embedded, targets, _ = method.sequences(weights, trained.data, lesson)

    def plainly() -> np.ndarray:
        rng, inputs = np.random.default_rng([0, 0]), embedded[0]
        for band, units in enumerate(method.band_units, 1):
            first = recurrent.first_weights(units, method.inputs, rng, silent=False)
            w = rtrl_in_numpy(
                method, first, units, embedded[band], targets[band], method.band_epochs
            )[-1]
            outputs = recurrent.outputs_of(w, units, True, embedded[band])
            inputs = np.column_stack([inputs, outputs])
        first = recurrent.first_weights(method.units, inputs.shape[1], rng, silent=False)
        return rtrl_in_numpy(method, first, method.units, inputs, targets[0], 50)[method.epochs - 1]

    ours, theirs, top = _side_by_side(lambda: setup.train_once(values, 56, 0), plainly, repeats=2)
    gap = np.abs(top - weights["top"]).max()
    return [_row("`wavelet_hcnn` fit, NN5-101, `paper`", "A NumPy loop", ours, theirs, gap, 10)]
