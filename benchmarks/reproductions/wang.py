"""Wang and Zhang: the M x N grid (Table I) and the comparison (Table II).

Their gyroscope data is not public, so two temperatures of the telemetry suite stand in for it.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from forerun_models.base.metrics import score
from forerun_models.learning.blocks import feed_back
from reproductions.common import Bench, Setup, forecasts
from suite import Task, load_tasks, print_table

SERIES = ("machine_temperature", "transformer_oil")
# The paper trains until 100 epochs bring no gain, on a GPU. On a CPU core an epoch takes
# 5 to 10 seconds, so these networks get 8 epochs and one seed.
MO_LSTM = Setup("mo_lstm", params={"epochs": 8, "patience": None, "batch_size": 32})
# Table I: the published RMSE for each (M, N).
GRID = {(72, 6): 0.7753, (72, 12): 2.5589, (72, 24): 2.7663}
GRID |= {(144, 6): 4.1294, (144, 12): 8.6017, (144, 24): 12.4685}
# The paper gives no settings for the models that it compares with. They read its best M, and the
# rest are guesses.
_MLP = {"lags": 72, "initial_weights": 0.1, "learning_rate": 0.01, "epochs": 200}
LAGS = 72

Learner = Callable[[np.ndarray, np.ndarray], Callable[[np.ndarray], np.ndarray]]


def _autoregression(x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    coefficients = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y)[0]
    return lambda windows: windows @ coefficients[:-1] + coefficients[-1]


def _ls_svm(x: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A Gaussian kernel, with its width and penalty chosen on the newest fifth of the windows."""

    def solve(count: int, width: float, penalty: float) -> Callable[[np.ndarray], np.ndarray]:
        def kernel(windows: np.ndarray) -> np.ndarray:
            return np.exp(-cdist(windows, x[:count], "sqeuclidean") / (width * LAGS * x.var()))

        system = kernel(x[:count]) + penalty * np.eye(count)
        to_y, to_one = np.linalg.solve(system, np.column_stack([y[:count], np.ones(count)])).T
        bias = to_y.sum() / to_one.sum()
        return lambda windows: kernel(windows) @ (to_y - bias * to_one) + bias

    cut = len(x) * 4 // 5
    settings = [(width, penalty) for width in (4, 40) for penalty in (1e-3, 1e-1)]
    best = min(settings, key=lambda s: np.square(solve(cut, *s)(x[cut:]) - y[cut:]).mean())
    return solve(len(x), *best)


def _iterated(learner: Learner, task: Task) -> np.ndarray:
    windows = sliding_window_view(task.filled_forward, LAGS)
    step = learner(windows[: task.train_rows - LAGS], task.filled_forward[LAGS : task.train_rows])
    starts = windows[task.origins + 1 - LAGS]
    return feed_back(lambda cells: step(cells)[:, None], starts, task.horizon, None)


def reproduce(bench: Bench) -> None:
    tasks = [task for task in load_tasks(bench.data) if task.name in SERIES]
    models = {
        f"M = {m}, N = {n}": (MO_LSTM.with_params(lags=m, block=n), published)
        for (m, n), published in GRID.items()
    }
    models["M = 72, N = 6, shuffled batches"] = (MO_LSTM.with_params(epoch_windows=4_000), "")
    models["One-step LSTM"] = (MO_LSTM.with_params(block=1, layers=[64]), 1.9975)
    models["LS-SVM"] = (_ls_svm, 3.9115)
    models["MLP"] = (Setup("iterated_mlp", params=_MLP), 2.4344)
    models["AR"] = (_autoregression, 10.6458)
    models["`mo_lstm`, `default`"] = (Setup("mo_lstm", "default"), "")
    rows, first = [], {}
    for name, (model, published) in models.items():
        if isinstance(model, Setup):
            calls = [
                (model, seed, task.values, task.train_rows, task.horizon, task.origins)
                for task in tasks
                for seed in bench.seeds(
                    1 if model.strategy == "mo_lstm" and model.preset == "paper" else 3
                )
            ]
            results = list(bench.pool.map(forecasts, *zip(*calls, strict=True)))
        else:
            results = list(bench.pool.map(_iterated, [model] * len(tasks), tasks))
        row, each = [name, str(published)], len(results) // len(tasks)
        for index, task in enumerate(tasks):
            scores = [score(task.actual, run, 1.0) for run in results[index * each :][:each]]
            row += [
                float(np.mean([getattr(s, m) for s in scores]))
                for m in ("rmse", "mae", "mape", "r")
            ]
            first[name, task.name] = results[index * each]
        rows.append(row)
    metrics = [label for task in tasks for label in (f"{task.name}: RMSE", "MAE", "MAPE", "R")]
    print_table(["Model", "Published RMSE", *metrics], rows)

    with bench.plot("wang", *(f"{task.name}: the first 8 horizons" for task in tasks)) as panels:
        for panel, task in zip(panels, tasks, strict=True):
            panel.plot(task.actual[:8].ravel(), "k", linewidth=1, label="Readings")
            for name in ("M = 72, N = 6", "`mo_lstm`, `default`"):
                panel.plot(first[name, task.name][:8].ravel(), label=name.replace("`", ""))
