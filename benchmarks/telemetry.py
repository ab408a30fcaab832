"""Accuracy on the telemetry suite, through the HTTP API.

Exits with 1 unless each headline strategy beats seasonal naive on tide_gauge and over the suite,
with no fit longer than the time budget.

`DATA/telemetry/` holds a `time,value` CSV for each series, `tasks.json` with each one's `horizon`,
`season`, `train_rows` and `origins`, and `peers.json` with seasonal naive's pinball loss. A series'
limit is one that a third of its last 30 training windows crossed.
"""

import argparse
import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from serving import Forerun, serving
from suite import (
    DECILES,
    Task,
    exit_if_failed,
    geometric_mean,
    load_tasks,
    print_networks,
    print_table,
)

HEADLINE = ["mo_lstm", "recurrent_mlp", "ekf_dmlp", "wavelet_hcnn"]
# Seconds for each fit: the service's default.
TIME_BUDGET = 60


@dataclass(frozen=True)
class Result:
    mae_ratio: float
    pinball: float
    coverage: float
    seconds: float
    chances: np.ndarray
    crossed: np.ndarray
    network: dict[str, float] | None = None


def load(forerun: Forerun, task: Task) -> None:
    query = {"prefix": f"{task.name}."}
    forerun.call("POST", "/v1/imports", params=query, content=task.file.read_bytes())


def measure(forerun: Forerun, task: Task, strategy: str, **request: object) -> Result:
    model = f"{task.name}-{strategy}"
    run, seconds = forerun.train(
        model=model,
        series=f"{task.name}.value",
        horizon=task.horizon,
        strategy=strategy,
        until=task.times[task.train_rows - 1],
        time_budget=TIME_BUDGET,
        **request,
    )
    return replace(score(forerun, task, {"model": model}, seconds), network=run.get("network"))


def score(forerun: Forerun, task: Task, source: dict[str, Any], seconds: float) -> Result:
    """`source` names a model, or the series and the horizon of a quick forecast."""
    replies, model = [], source.get("model", task.name)
    for origin in task.origins:
        body = {**source, "origin": task.times[origin], "quantiles": DECILES}
        body["limits"] = [{"above": task.limit}]
        replies.append(forerun.call("POST", "/v1/forecasts", json=body))
        if replies[-1]["times"] != task.times[origin + 1 : origin + 1 + task.horizon]:
            raise SystemExit(f"{model} forecast the wrong times from {body['origin']}")
    deciles = np.array([[reply["quantiles"][str(q)] for reply in replies] for q in DECILES])
    ratio = task.mae(np.array([reply["values"] for reply in replies])) / task.seasonal_naive_mae()
    print(f"{model}: {ratio:.3f} in {seconds:.1f} s", file=sys.stderr)
    chances = np.array([reply["limits"][0]["probability"] for reply in replies])
    return Result(
        ratio, task.pinball(deciles), task.coverage(deciles), seconds, chances, task.crossed
    )


def brier_skill(results: Iterable[Result]) -> float:
    """Skill over always forecasting 1/3, on all the series' windows together."""
    chances, crossed = np.hstack([(result.chances, result.crossed) for result in results])
    return float(1 - np.mean((chances - crossed) ** 2) / np.mean((1 / 3 - crossed) ** 2))


def print_reliability(results: Iterable[Result]) -> None:
    chances, crossed = np.hstack([(result.chances, result.crossed) for result in results])
    edges, rows = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], []
    for number, (low, high) in enumerate(pairwise(edges)):
        if (own := np.digitize(chances, edges[1:-1]) == number).any():
            rows.append([f"{low} to {high}", own.sum(), chances[own].mean(), crossed[own].mean()])
    print_table(["Probability given", "Windows", "Their mean", "Share that crossed"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds telemetry/")
    parser.add_argument(
        "--strategies",
        nargs="+",
        default=[*HEADLINE, "linear", "seasonal", "boosted_trees", "auto"],
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--params", type=json.loads, default={}, help="JSON, for every strategy")
    parser.add_argument("--development", action="store_true", help="use the training rows alone")
    options = parser.parse_args()
    tasks = [t.for_development() if options.development else t for t in load_tasks(options.data)]
    with serving() as forerun:
        for task in tasks:
            load(forerun, task)
        results = {
            strategy: {
                task.name: measure(
                    forerun, task, strategy, seed=options.seed, params=options.params
                )
                for task in tasks
            }
            for strategy in options.strategies
        }
        api, worker = forerun.peak_megabytes()
    columns = list(results.values())
    overall = {s: geometric_mean([r.mae_ratio for r in c.values()]) for s, c in results.items()}
    rows: list[list[object]] = [[t.name, *(c[t.name].mae_ratio for c in columns)] for t in tasks]
    rows.append(["**Geometric mean**", *overall.values()])
    if not options.development:
        peers = json.loads((options.data / "telemetry/peers.json").read_text())
        pinballs = [
            geometric_mean([r.pinball / peers[n]["SeasonalNaive"]["pinball"] for n, r in c.items()])
            for c in columns
        ]
        rows.append(["Pinball loss over seasonal naive's", *pinballs])
    for label, figure in {
        "Mean miss of 80% coverage": lambda c: np.mean([abs(r.coverage - 0.8) for r in c]),
        "Brier skill of crossings": brier_skill,
        "Median seconds a fit": lambda c: np.median([r.seconds for r in c]),
        "Longest fit, seconds": lambda c: max(r.seconds for r in c),
    }.items():
        rows.append([label, *(float(figure(c.values())) for c in columns)])
    print_table(["MAE over seasonal naive's", *(f"`{name}`" for name in results)], rows)
    print_networks(
        {s: {name: r.pinball for name, r in column.items()} for s, column in results.items()},
        {s: {name: r.network for name, r in column.items()} for s, column in results.items()},
    )
    if "auto" in results:
        print_reliability(results["auto"].values())
    print(
        f"\nPeak resident memory: the API {api:.0f} MB, the worker and its child {worker:.0f} MB."
    )
    failed = [
        strategy
        for strategy, column in results.items()
        if strategy in HEADLINE
        and (
            max(overall[strategy], column["tide_gauge"].mae_ratio) >= 1
            or max(result.seconds for result in column.values()) > TIME_BUDGET
        )
    ]
    exit_if_failed(failed)


if __name__ == "__main__":
    main()
