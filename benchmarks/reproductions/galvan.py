"""Galvan, Alonso and Isasi: the logistic map (Tables 1 and 2)."""

import numpy as np

from reproductions.common import Bench, Setup, beside, forecasts
from suite import print_table
from synthetic import logistic, squared_errors

MODELS = {
    "Model 1": Setup("iterated_mlp"),
    "Model 2": Setup("direct_mlp"),
    "Recurrent": Setup("recurrent_mlp"),
    "Recurrent, `default`": Setup("recurrent_mlp", "default", {"hidden": 10}),
}
# For each number of inputs and each h: Model 1, Model 2, recurrent.
PUBLISHED = {
    "training": {
        1: [
            [0.00125] * 3,
            [0.00823, 0.00188, 0.00544],
            [0.04149, 0.04817, 0.01489],
            [0.09592, 0.09805, 0.08135],
        ],
        3: [
            [0.00089] * 3,
            [0.0079, 0.00154, 0.0031],
            [0.03925, 0.03445, 0.00571],
            [0.0551, 0.06756, 0.00701],
        ],
    },
    "test": {
        1: [
            [0.00154] * 3,
            [0.01006, 0.00347, 0.00586],
            [0.04667, 0.07866, 0.01809],
            [0.119, 0.09876, 0.09592],
        ],
        3: [
            [0.00152] * 3,
            [0.00904, 0.00358, 0.00464],
            [0.04807, 0.04961, 0.00784],
            [0.07827, 0.10371, 0.01123],
        ],
    },
}
# Section 4 trains on t = 0 to 100.
TRAIN = 101


def reproduce(bench: Bench) -> None:
    values, origins = logistic(501), np.arange(2, 497)
    parts = {"training": origins < TRAIN - 4, "test": origins >= TRAIN - 1}
    results = {
        (inputs, h, name): bench.each(
            forecasts,
            [
                (setup.with_params(lags=inputs), s, values, TRAIN, h + 1, origins)
                for s in bench.seeds(10)
            ],
        )
        for inputs in (1, 3)
        for h in range(4)
        for name, setup in MODELS.items()
    }

    def errors(inputs: int, h: int, name: str, part: str) -> list[float]:
        runs = results[inputs, h, name][:, parts[part]]
        return [squared_errors(run, values, origins[parts[part]])[-1] / 2 for run in runs]

    for part, table in PUBLISHED.items():
        rows = [
            [inputs, h]
            + [
                beside(np.median(errors(inputs, h, name, part)), published)
                for name, published in zip(MODELS, [*cells, cells[-1]], strict=True)
            ]
            for inputs, by_h in table.items()
            for h, cells in enumerate(by_h)
        ]
        print_table([f"Inputs ({part} error)", "h", *MODELS], rows)

    shown = slice(TRAIN, TRAIN + 50)
    with bench.plot("galvan", "The logistic map, 4 steps ahead from 3 inputs (seed 0)") as (panel,):
        times = origins[shown] + 4
        panel.plot(times, values[times], "k-", linewidth=1, label="Series")
        for name, marker in zip(MODELS, "x+so", strict=True):
            points = results[3, 3, name][0, shown, -1]
            panel.plot(times, points, marker, fillstyle="none", label=name.replace("`", ""))
