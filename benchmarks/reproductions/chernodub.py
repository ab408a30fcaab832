"""Chernodub: Mackey-Glass (Table 1) and the Santa Fe laser (section 3.2)."""

import numpy as np
from matplotlib.axes import Axes

from reproductions.common import Bench, Setup, beside, forecasts
from suite import print_table
from synthetic import mackey_glass, squared_errors

# The columns of Table 1. Each setup below is paired with its published mean NMSE at these steps.
STEPS = [1, 2, 6, 8, 10, 12, 14]
ONE_STEP, FPTT = Setup("ekf_dmlp", params={"method": "one_step"}), Setup("ekf_dmlp")
MACKEY_GLASS = {
    "One-step": (ONE_STEP, [0.0006, 0.0014, 0.013, 0.022, 0.033, 0.044, 0.052]),
    "FPTT": (FPTT, [0.0017, 0.0022, 0.012, 0.018, 0.022, 0.027, 0.030]),
    "NARX": (Setup("narx"), [0.0010, 0.0014, 0.012, 0.018, 0.023, 0.028, 0.032]),
    "FPTT, `restarts: 1`": (FPTT.with_params(restarts=1), [None] * 7),
    "One-step, `default`": (Setup("ekf_dmlp", "default", {"method": "one_step"}), [None] * 7),
    "FPTT, `default`": (Setup("ekf_dmlp", "default"), [None] * 7),
    "NARX, `default`": (Setup("narx", "default"), [None] * 7),
}
_AS_PUBLISHED = {"lags": 25, "restarts": 1}
# These were chosen on the record past its first 1,200 samples.
_TUNED = {"lags": 25, "hidden": 14, "restarts": 4, "loop_steps": 28, "observed_steps": 7}
_TUNED |= {"measurement_noise": 3.0, "noise_decay": 0.9, "process_noise": 3e-7}
_TUNED |= {"epochs": 70, "epoch_windows": 1_000}
# The setup, its number of runs, and the published mean.
LASER = {
    "One-step": (ONE_STEP.with_params(**_AS_PUBLISHED), 12, 0.175),
    "FPTT": (FPTT.with_params(**_AS_PUBLISHED), 6, 0.082),
    "FPTT, tuned": (FPTT.with_params(**_TUNED), 5, None),
}


def _with_hidden_units(setup: Setup, seed: int) -> Setup:
    """The paper's networks have 3 to 8 hidden units."""
    open_size = setup.preset == "paper" and "hidden" not in setup.params
    return setup.with_params(hidden=3 + seed % 6) if open_size else setup


def reproduce(bench: Bench) -> None:
    with bench.plot(
        "chernodub", "Mackey-Glass: mean NMSE by step", "Laser: the median runs"
    ) as panels:
        _mackey_glass(bench, panels[0])
        _laser(bench, panels[1])


def _mackey_glass(bench: Bench, panel: Axes) -> None:
    values, origins, rows = mackey_glass(600), np.arange(499, 586), []
    for name, (setup, published) in MACKEY_GLASS.items():
        calls = [
            (_with_hidden_units(setup, s), s, values, 500, 14, origins) for s in bench.seeds(20)
        ]
        runs = bench.each(forecasts, calls)
        nmse = np.array([squared_errors(run, values, origins) for run in runs]) / values[500:].var()
        means = nmse.mean(axis=0)
        cells = [beside(means[step - 1], p) for step, p in zip(STEPS, published, strict=True)]
        rows.append([name, *cells, float(np.median(nmse[:, -1]))])
        if published[0] or name == "FPTT, `default`":
            (line,) = panel.plot(range(1, 15), means, label=name.replace("`", ""))
            panel.plot(STEPS, published, "o", color=line.get_color(), markersize=3)
    panel.set_xlabel("Steps ahead (dots: published)")
    print_table(["Mean NMSE", *(f"H = {step}" for step in STEPS), "Median, H = 14"], rows)


def _laser(bench: Bench, panel: Axes) -> None:
    values = bench.table("santafe_laser_a.csv")["intensity"].to_numpy()[:1_100].astype(float)
    origins, test, rows = np.array([999]), values[1_000:], []
    panel.plot(range(1_000, 1_100), test, "k", linewidth=1, label="Laser")
    for name, (setup, count, published) in LASER.items():
        calls = [
            (_with_hidden_units(setup, s), s, values, 1_000, 100, origins)
            for s in bench.seeds(count)
        ]
        paths = bench.each(forecasts, calls)[:, 0]
        nmse = np.square(paths - test).mean(axis=1) / test.var()
        figures = map(float, (np.median(nmse), nmse.min(), nmse.max()))
        rows.append([name, len(paths), beside(nmse.mean(), published), *figures])
        if name.startswith("FPTT"):
            middle = paths[np.argsort(nmse)[len(nmse) // 2]]
            panel.plot(range(1_000, 1_100), middle, linewidth=1, label=name)
    print_table(["Laser NMSE", "Runs", "Mean", "Median", "Best", "Worst"], rows)
