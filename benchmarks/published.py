"""Five tasks of fev-bench and GIFT-Eval, beside Chronos-2's published scores, through the HTTP API.

Each target is trained once, before the first of its back-to-back windows. The published models saw
each window's whole history.

`DATA/published/` holds a CSV for each task, and `tasks.json` with each one's `targets`, `known`,
`season`, `horizon`, `windows`, `benchmark` and `published` scores. A known covariate's last value
is carried over its gaps, since some last for days.
"""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from serving import Forerun, serving
from suite import DECILES, geometric_mean, print_table


@dataclass(frozen=True)
class Windows:
    """One target. Each array is (windows, horizon), with NaN where there is no reading, but
    `scales` has each window's mean absolute seasonal difference before it."""

    actual: np.ndarray
    errors: np.ndarray
    pinball: np.ndarray
    scales: np.ndarray


def store(forerun: Forerun, name: str, times: list[str], column: pl.Series) -> None:
    body = {"series": name, "times": times, "values": column.cast(pl.Float64).to_list()}
    forerun.call("POST", "/v1/points", json=body)


def measure(
    forerun: Forerun, name: str, task: dict[str, Any], table: pl.DataFrame, target: str
) -> Windows:
    times, horizon, season = table["time"].to_list(), task["horizon"], task["season"]
    known = [f"{name}.{column}" for column in task["known"]]
    for series, column in zip(known, task["known"], strict=True):
        # Their gaps last for days, which is more than a forecast fills.
        store(forerun, series, times, table[column].forward_fill().backward_fill())
    store(forerun, f"{name}.{target}", times, table[target])
    origins = len(times) - 1 - horizon * np.arange(task["windows"], 0, -1)
    request = {"series": f"{name}.{target}", "future_covariates": known, "horizon": horizon}
    _, seconds = forerun.train(model=name, until=times[origins[0]], **request)
    print(f"{name}.{target}: {seconds:.0f} s", file=sys.stderr)
    bodies = ({"model": name, "origin": times[at], "quantiles": DECILES} for at in origins)
    replies = [forerun.call("POST", "/v1/forecasts", json=body) for body in bodies]
    values = table[target].cast(pl.Float64).to_numpy()
    actual, levels = values[origins[:, None] + np.arange(1, horizon + 1)], np.array(DECILES)
    deciles = np.array([[reply["quantiles"][str(q)] for q in DECILES] for reply in replies])
    misses = actual[..., None] - deciles.swapaxes(1, 2)
    changes = np.abs(values[season:] - values[:-season])
    return Windows(
        actual,
        np.abs(actual - [reply["values"] for reply in replies]),
        2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=2),
        np.array([np.nanmean(changes[: at + 1 - season]) for at in origins]),
    )


def scores(task: dict[str, Any], targets: list[Windows]) -> dict[str, float]:
    """MASE, then the scaled quantile loss for fev-bench, or GIFT-Eval's CRPS."""

    def scaled(losses: list[np.ndarray]) -> float:
        each = [
            np.ma.masked_invalid(own).mean(axis=1) / target.scales
            for own, target in zip(losses, targets, strict=True)
        ]
        return float(np.ma.stack(each).mean(axis=0).mean())

    mase, pinball = scaled([t.errors for t in targets]), [t.pinball for t in targets]
    if task["benchmark"] == "fev-bench":
        return {"MASE": mase, "SQL": scaled(pinball)}
    total = np.nansum(np.abs([t.actual for t in targets]))
    return {"MASE": mase, "CRPS": float(np.nansum(pinball) / total)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds published/")
    parser.add_argument("--only", nargs="+", help="the names of tasks")
    parser.add_argument("--development", action="store_true", help="use the training rows alone")
    options = parser.parse_args()
    folder, rows, ratios = options.data / "published", [], []
    with serving() as forerun:
        for name, task in json.loads((folder / "tasks.json").read_text()).items():
            if options.only and name not in options.only:
                continue
            table = pl.read_csv(folder / f"{name}.csv", infer_schema_length=None)
            if options.development:
                table = table[: -task["windows"] * task["horizon"]]
            ours = scores(task, [measure(forerun, name, task, table, t) for t in task["targets"]])
            theirs = task["published"]["Chronos-2"]
            ratios.append([ours[metric] / theirs[metric] for metric in ours])
            rows.append([name, *(each[metric] for metric in ours for each in (ours, theirs))])
    if options.development:
        # The published scores are of the test rows, so they say nothing here.
        print_table(["Task", "MASE", "Quantile score"], [[r[0], r[1], r[3]] for r in rows])
        return
    print_table(["Task", "MASE", "Chronos-2", "Quantile score", "Chronos-2"], rows)
    mase, quantile = (geometric_mean(list(column)) for column in zip(*ratios, strict=True))
    print(f"\nOver Chronos-2's, as geometric means: MASE {mase:.3f}, quantiles {quantile:.3f}.")


if __name__ == "__main__":
    main()
