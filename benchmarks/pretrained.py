"""What a pretrained model adds to a short history, what it costs, and which one is best.

`forerun fetch-weights` must have run for each model. The other benchmarks use the default one too
if it is there, and FORERUN_PRETRAINED=none runs them without.
"""

import argparse
import os
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np

import ablations
from forerun.pretrained import weights
from replaying import disks
from serving import Forerun, serving
from suite import DECILES, geometric_mean, print_table

MODELS = ("amazon/chronos-2", "amazon/chronos-bolt-small", "amazon/chronos-bolt-tiny")
# The readings of a short history, the stretches of each series that serve as one, and the steps.
SHORT, STRETCHES, HORIZON = 100, 5, 24


def short_histories(data: Path) -> None:
    """Each stretch of a series' training rows is sent alone, as if it were a new sensor's first."""
    losses = defaultdict[str, list[float]](list)
    with serving() as forerun:
        for task in ablations.development_tasks(data):
            totals, last = defaultdict[str, float](float), len(task.values) - SHORT - HORIZON
            for start in np.linspace(0, last, STRETCHES).astype(int):
                cells = slice(start, start + SHORT)
                known, actual = task.values[cells], task.values[cells.stop :][:HORIZON]
                if task.shape == "angle" or np.isnan(known).any() or not np.ptp(known):
                    continue
                name = f"{task.name}-{start}"
                sent = {"series": name, "times": task.times[cells], "values": known.tolist()}
                forerun.call("POST", "/v1/points", json=sent)
                forerun.train(model=name, series=name, horizon=HORIZON // 2, strategy="pretrained")
                quick = {"series": name}
                for label, body in {
                    "Without": quick | {"pretrained": False},
                    "The pretrained model alone": {"model": name},
                    "Both, as by default": quick,
                }.items():
                    totals[label] += _pinball(forerun, body, actual)
            for label, total in totals.items():
                losses[label].append(total / totals["Without"])
    rows = [[label, geometric_mean(own), max(own), len(own)] for label, own in losses.items()]
    print_table([f"From {SHORT} readings", "Pinball loss", "On the worst series", "Series"], rows)


def _pinball(forerun: Forerun, body: dict[str, Any], actual: np.ndarray) -> float:
    made = forerun.call(
        "POST", "/v1/forecasts", json=body | {"horizon": HORIZON, "quantiles": DECILES}
    )
    errors, levels = actual - np.array([*made["quantiles"].values()]), np.array(DECILES)[:, None]
    return float(np.nansum(np.maximum(levels * errors, (levels - 1) * errors)))


def costs(_data: Path) -> None:
    rows = []
    for setting in ("none", MODELS[0]):
        with patch.dict(os.environ, FORERUN_PRETRAINED=setting), serving() as forerun:
            disks.store(forerun, 1_000)
            _, fit = forerun.train(model="disk", series="disk.used,host=h1", horizon=48)
            seconds = []
            for _ in range(10):
                began = time.perf_counter()
                forerun.call("POST", "/v1/forecasts", json={"model": "disk"})
                seconds.append(time.perf_counter() - began)
            tick = disks.timed_tick(forerun, "POST", "/v1/watches", disks.DEFAULT_WATCH)[1]
            rows.append(
                [setting, median(seconds), fit, tick.seconds, round(sum(forerun.peak_megabytes()))]
            )
    print_table(["Weights", "A forecast, s", "A run, s", "A watch of 1,000 disks, s", "MB"], rows)


def models(data: Path) -> None:
    """In the library, on the training rows of the telemetry and rough suites."""
    from forerun.pretrained.chronos_model import ChronosModel

    tasks = [replace(task, origin_count=20) for task in ablations.development_tasks(data)]
    own, rows = [ablations.measure(task, "quick").pinball for task in tasks], []
    for name in MODELS:
        if (found := weights.find(name)) is None:
            raise SystemExit(weights.why_missing(name))
        model: Any = ChronosModel(found.folder)
        model.name, model.sha256 = found.name, found.sha256
        losses = [ablations.measure(task, "pretrained", model).pinball for task in tasks]
        rows.append([name, geometric_mean(list(np.divide(losses, own)))])
    print_table(["Alone", "Pinball loss over a quick fit's"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (short_histories, costs, models)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds telemetry/ and shapes/")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.data)


if __name__ == "__main__":
    main()
