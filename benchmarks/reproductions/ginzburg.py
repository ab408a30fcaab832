"""Ginzburg and Horn: yearly sunspots (Tables 1 to 5)."""

from dataclasses import replace

import numpy as np

from reproductions.common import Bench, Setup, beside, forecasts
from suite import print_table

# Years are counted from 1700. The paper trains up to 1920, and tests up to 1955.
TRAIN, END, STEPS = 221, 256, [1, 2, 5, 11]
KINDS = ("none", "residuals", "values")
PRIMARY = Setup(
    "iterated_mlp",
    params={
        "lags": 12,
        "hidden": 3,
        "activation": "sigmoid",
        "learning_rate": 0.04,
        "epochs": 7_000,
    },
)
# Medians of the paper's five networks: training error, then test error at each of STEPS.
PUBLISHED = {
    "none": [0.0614, 0.0715, 0.117, 0.162, 0.146],
    "residuals": [0.0587, 0.062, 0.099, 0.112, 0.116],
    "values": [0.059, 0.062, 0.098, 0.108, 0.101],
}
# The network with skip links: for each of their learning rates, its training and one-step errors.
COMPLEX = {0.1: [0.062, 0.095], 0.02: [0.061, 0.068]}
# The paper's first forecast needs 23 years: the primary's 12 inputs, and 11 residuals.
ORIGINS = np.arange(22, END - 1)


def _forecasts(bench: Bench, setup: Setup, seeds: int, values: np.ndarray) -> np.ndarray:
    """(seeds, origins, steps). A seed gives the same primary network under each secondary."""
    calls = [(setup, seed, values, TRAIN, 1, ORIGINS, STEPS[-1]) for seed in bench.seeds(seeds)]
    return bench.each(forecasts, calls)


def _errors(runs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """RMSE over the training years, then over all the test years from each number of steps back."""
    stretches = [(1, np.arange(23, TRAIN)), *((step, np.arange(TRAIN, END)) for step in STEPS)]
    errors = (
        runs[:, years - step - ORIGINS[0], step - 1] - values[years] for step, years in stretches
    )
    return np.median([np.sqrt(np.square(miss).mean(axis=1)) for miss in errors], axis=1)


def reproduce(bench: Bench) -> None:
    values = bench.table("sunspots_yearly_v1.csv")["sunspots"].to_numpy()[:END] / 191.2
    runs = [_forecasts(bench, replace(PRIMARY, correction=kind), 20, values) for kind in KINDS]
    names = ["Primary", "With `residuals`", "With `values`"]
    rows = [
        [name, *map(beside, _errors(runs[index], values), PUBLISHED[kind])]
        for index, (name, kind) in enumerate(zip(names, KINDS, strict=True))
    ]
    for rate, published in COMPLEX.items():
        setup = PRIMARY.with_params(skip=True, skip_learning_rate=rate)
        linked = _forecasts(bench, setup, 10, values)
        cells = map(beside, _errors(linked, values), [*published, None, None, None])
        rows.append([f"With `skip` at a rate of {rate}", *cells])
    print_table(["Median RMSE", "Training", *(f"{step} ahead" for step in STEPS)], rows)

    years = np.arange(TRAIN, END)
    with bench.plot("ginzburg", "Sunspots, 1 year ahead (seed 0)", "5 years ahead") as panels:
        for panel, step in zip(panels, (1, 5), strict=True):
            panel.plot(1700 + years, values[years], "k", linewidth=1, label="Sunspots / 191.2")
            for index, name in enumerate(("Primary", "Corrected")):
                panel.plot(
                    1700 + years, runs[index][0, years - step - ORIGINS[0], step - 1], label=name
                )
