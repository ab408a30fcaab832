"""An online update with the newest 1% of the training rows, against a fit on all of them."""

import time

import numpy as np

from forerun.series.steps import Step
from forerun_models import FitOptions, dump_model, fit, load_model, make_strategy, update
from forerun_models.fitting.warmup import warm_up
from replaying.cases import real
from suite import Task, geometric_mean, print_table

STRATEGIES = ("ekf_dmlp", "narx", "wavelet_hcnn", "fully_recurrent")


def compare(task: Task, name: str) -> tuple[float, float, float, float]:
    """The seconds of the update and of the refit, each up to a new artifact. Then the error of the
    updated model and of the one before, each over the refit's."""
    values, new = task.values[: task.train_rows], task.train_rows // 100
    options = FitOptions(periods=Step("nanoseconds", real(task).step).periods())
    old = fit(make_strategy(name), values[:-new], task.horizon, options)
    stored, began = dump_model(old), time.perf_counter()
    dump_model(updated := update(load_model(stored)[0], values, new))
    between = time.perf_counter()
    dump_model(refit := fit(make_strategy(name), values, task.horizon, options))
    seconds = between - began, time.perf_counter() - between
    errors = [
        task.mae(m.forecast(task.values, origins=task.origins).values)
        for m in (updated, old, refit)
    ]
    return *seconds, errors[0] / errors[2], errors[1] / errors[2]


def report(tasks: list[Task]) -> list[str]:
    warm_up()
    rows, failed = [], []
    for name in STRATEGIES:
        quick, slow, errors, stale = np.transpose([compare(task, name) for task in tasks])
        gains = slow / quick
        rows.append(
            [
                *(f"`{name}`", 1e3 * float(np.median(quick)), float(np.median(slow))),
                f"{np.median(gains):.0f}× (least {gains.min():.0f}×)",
                f"{geometric_mean(errors):.3f} (worst {errors.max():.3f})",
                f"{geometric_mean(stale):.3f}",
            ]
        )
        failed += [f"{name}: update"] * bool(gains.min() < 20 or errors.max() > 1.1)
    header = ["Update, ms", "Refit, s", "Faster", "Error over the refit's", "With no update"]
    print_table(["", *header], rows)
    return failed
