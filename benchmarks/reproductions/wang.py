"""Wang and Zhang: the M x N grid (Table I) and the comparison (Table II).

Their gyroscope data is not public, so two temperatures of the telemetry suite stand in for it.
The LSTMs have the paper's size and patience, so this takes hours without a GPU.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist

from forerun_models.base.metrics import score
from forerun_models.learning.blocks import feed_back
from reproductions.common import Bench, Setup
from suite import Task, load_tasks, print_table

SERIES = ("transformer_oil", "machine_temperature")
MO_LSTM = Setup("mo_lstm")
# Table I: the published RMSE for each (M, N).
GRID = {(72, 6): 0.7753, (72, 12): 2.5589, (72, 24): 2.7663}
GRID |= {(144, 6): 4.1294, (144, 12): 8.6017, (144, 24): 12.4685}
# The paper gives no settings for the models that it compares with. They read its best M, and the
# rest are guesses.
_MLP = {"lags": 72, "initial_weights": 0.1, "learning_rate": 0.01, "epochs": 200}
LAGS = 72

Learner = Callable[[np.ndarray, np.ndarray], Callable[[np.ndarray], np.ndarray]]
# A name, what to train, and its published RMSE.
Model = tuple[str, Setup | Learner, float | str]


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


def _run(model: Setup | Learner, task: Task, seed: int) -> tuple[np.ndarray, int]:
    """The forecasts of the test windows, and the epoch that was kept."""
    if not isinstance(model, Setup):
        return _iterated(model, task), 0
    fitted = model.fit(task.values[: task.train_rows], task.horizon, seed)
    return fitted.forecast(task.values, origins=task.origins).values, fitted.params["epochs"]


def _cells(task: Task, runs: list[tuple[np.ndarray, int]]) -> list[object]:
    scores = [score(task.actual, forecast, 1.0) for forecast, _ in runs]
    means = [float(np.mean([getattr(s, m) for s in scores])) for m in ("rmse", "mae", "mape", "r")]
    if len(runs) == 1:
        return [*means, "", ""]
    each = ", ".join(f"{s.rmse:.2f}" for s in scores)
    return [*means, each, ", ".join(str(epochs) for _, epochs in runs)]


def _table(bench: Bench, task: Task, models: list[Model]) -> dict[str, np.ndarray]:
    """Prints their errors, and returns each one's forecasts with the first seed."""
    jobs = [
        [
            bench.pool.submit(_run, model, task, seed)
            for seed in (bench.seeds(3) if isinstance(model, Setup) else [0])
        ]
        for _, model, _ in models
    ]
    first, rows = {}, []
    for (name, _, published), own in zip(models, jobs, strict=True):
        runs = [job.result() for job in own]
        rows.append([name, str(published), *_cells(task, runs)])
        first[name] = runs[0][0]
    header = ["RMSE", "MAE", "MAPE", "R", "RMSE of each seed", "Epoch kept"]
    print_table([task.name, "Published RMSE", *header], rows)
    return first


def reproduce(bench: Bench) -> None:
    tasks = [task for task in load_tasks(bench.data) if task.name in SERIES]
    best, *grid = (
        (f"M = {m}, N = {n}", MO_LSTM.with_params(lags=m, block=n), published)
        for (m, n), published in GRID.items()
    )
    compared = [
        best,
        ("One-step LSTM", MO_LSTM.with_params(block=1, layers=[64]), 1.9975),
        ("LS-SVM", _ls_svm, 3.9115),
        ("MLP", Setup("iterated_mlp", params=_MLP), 2.4344),
        ("AR", _autoregression, 10.6458),
        ("`mo_lstm`, `default`", Setup("mo_lstm", "default"), ""),
    ]
    first = {task.name: _table(bench, task, compared) for task in tasks}
    with bench.plot("wang", *(f"{task.name}: the first 8 horizons" for task in tasks)) as panels:
        for panel, task in zip(panels, tasks, strict=True):
            panel.plot(task.actual[:8].ravel(), "k", linewidth=1, label="Readings")
            for name in ("M = 72, N = 6", "`mo_lstm`, `default`"):
                panel.plot(first[task.name][name][:8].ravel(), label=name.replace("`", ""))
    _table(bench, tasks[0], grid)
