"""Forerun, through HTTP, against NeuralForecast's LSTM in process. Each has one core."""

import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MQLoss
from neuralforecast.models import LSTM

from forerun_models import STRATEGIES
from serving import serving
from suite import DECILES, Task, geometric_mean, load_tasks
from telemetry import load, measure
from timing.calls import forecaster, median_seconds

torch.set_num_threads(1)
warnings.filterwarnings("ignore", module="(pytorch_lightning|neuralforecast)")
for _name in ("pytorch_lightning", "lightning_fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


def _frame(task: Task, ends: list[int], keep: int) -> pd.DataFrame:
    values = task.filled_forward
    rows = [np.arange(max(end - keep, 0), end) for end in ends]
    parts = (pd.DataFrame({"unique_id": i, "ds": r, "y": values[r]}) for i, r in enumerate(rows))
    return pd.concat(parts, ignore_index=True)


def _fit_peer(task: Task) -> tuple[NeuralForecast, float]:
    """Its default architecture, untuned, stopping early on the newest tenth of the rows."""
    model = LSTM(
        h=task.horizon,
        input_size=max(3 * task.horizon, 2 * task.season, 48),
        loss=MQLoss(quantiles=DECILES),
        scaler_type="robust",
        windows_batch_size=128,
        max_steps=1_000,
        val_check_steps=50,
        early_stop_patience_steps=3,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_checkpointing=False,
        logger=False,
    )
    peer, history = (
        NeuralForecast([model], freq=1),
        _frame(task, [task.train_rows], task.train_rows),
    )
    began = time.perf_counter()
    peer.fit(history, val_size=task.train_rows // 10)
    return peer, time.perf_counter() - began


def lstm_fit(data: Path) -> list[list[str]]:
    ours, theirs = [], []
    with serving() as forerun:
        for task in load_tasks(data):
            load(forerun, task)
            result = measure(forerun, task, "mo_lstm")
            peer, seconds = _fit_peer(task)
            medians = peer.predict(_frame(task, list(task.origins + 1), 1_000))["LSTM-median"]
            ratio = (
                task.mae(medians.to_numpy().reshape(-1, task.horizon)) / task.seasonal_naive_mae()
            )
            print(f"{task.name}-neuralforecast: {ratio:.3f} in {seconds:.1f} s", file=sys.stderr)
            ours.append((result.seconds, result.mae_ratio))
            theirs.append((seconds, ratio))
    (our_time, our_error), (their_time, their_error) = (
        (sum(seconds), geometric_mean(ratios))
        for seconds, ratios in (zip(*results, strict=True) for results in (ours, theirs))
    )
    peer = "NeuralForecast LSTM"
    times = [f"{our_time:.0f} s", f"{their_time:.0f} s", f"{our_time / their_time:.2f} of its time"]
    errors = [
        f"{our_error:.3f}",
        f"{their_error:.3f}",
        f"{our_error / their_error:.2f} of its error",
    ]
    return [
        ["`mo_lstm` fit, the whole telemetry suite", peer, *times],
        ["Its MAE over seasonal naive's", peer, *errors],
    ]


def forecast_latency(data: Path) -> list[list[str]]:
    task = next(task for task in load_tasks(data) if task.horizon == 24)
    peer, _ = _fit_peer(task)
    history = _frame(task, [len(task.values)], peer.models[0].input_size)
    with serving() as forerun:
        load(forerun, task)
        calls = {"peer": lambda: peer.predict(history)}
        for strategy in STRATEGIES:
            forerun.train(
                model=strategy, series=f"{task.name}.value", horizon=24, strategy=strategy
            )
            calls[strategy] = forecaster(forerun, model=strategy)
        medians = median_seconds(calls)
    theirs = medians.pop("peer")
    return [
        [
            f"Forecast of 24 steps, `{name}`",
            "Its `predict`",
            f"{ours * 1e3:.2f} ms",
            f"{theirs * 1e3:.1f} ms",
            f"{theirs / ours:.1f}× faster",
        ]
        for name, ours in medians.items()
    ]
