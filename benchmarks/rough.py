"""The odds on rough series (duty cycles, meters, bursts, ceilings, an angle), through the HTTP API.

Each series is trained once on its first 70%, with its unit but no kind and no bounds. It is then
forecast from origins spread over the rest.

`DATA/shapes/` holds a `time,value` CSV for each series, `tasks.json` with each one's `horizon`,
`unit`, `kind`, `min` and `max`, and `peers.json` with the pinball loss of its `rule of thumb`. Each
series but the angle has up to three limits, which 70%, 40% and 10% of its training windows crossed.
"""

import argparse
import json
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from serving import Forerun, serving
from suite import DECILES, geometric_mean, print_networks, print_table

TRAINING_SHARE, ORIGINS = 0.7, 60
# The limits lie at these quantiles of the highest readings of the newer training windows.
LIMIT_LEVELS = (0.3, 0.6, 0.9)


@dataclass(frozen=True)
class Result:
    """`odds` has a row for each origin and limit: the chance given, the share of training windows
    that crossed the limit, and 1 if this window did."""

    pinball: float
    impossible: float
    odds: np.ndarray


@dataclass(frozen=True)
class RoughTask:
    """`shape` and `bounds` are only for scoring. Forerun is not given them."""

    name: str
    times: list[str]
    values: np.ndarray
    horizon: int
    unit: str
    shape: str
    bounds: tuple[float | None, float | None]
    origin_count: int = ORIGINS

    @property
    def train_rows(self) -> int:
        return int(len(self.values) * TRAINING_SHARE + 1e-9)

    def for_development(self) -> "RoughTask":
        """The same protocol inside the training rows, so that tuning never sees the test rows."""
        rows = self.train_rows
        return replace(self, times=self.times[:rows], values=self.values[:rows])

    def _usable(self, cells: np.ndarray) -> np.ndarray:
        return cells[~np.isnan(self.values[cells] + self.values[cells + self.horizon])]

    def _after(self, cells: np.ndarray) -> np.ndarray:
        return self.values[cells[:, None] + np.arange(1, self.horizon + 1)]

    def _base(self, cells: np.ndarray) -> np.ndarray:
        """A meter's limits are on its rise since the origin."""
        return self.values[cells] * (self.shape == "counter")

    @cached_property
    def origins(self) -> np.ndarray:
        cells = self._usable(np.arange(self.train_rows - 1, len(self.values) - self.horizon))
        return cells[np.arange(self.origin_count) * len(cells) // self.origin_count]

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits, (origins, limits), and the share of training windows that crossed each."""
        rows, stride = self.train_rows, max(self.horizon // 8, 1)
        cells = self._usable(np.arange(rows // 2, rows - self.horizon, stride) - 1)
        peaks = np.sort(np.nanmax(self._after(cells), axis=1) - self._base(cells))
        shares = np.array(LIMIT_LEVELS if self.shape != "angle" else ())
        # A margin keeps each limit off the values that readings tie on.
        levels = np.unique(peaks[(shares * len(peaks)).astype(int)]) + np.ptp(peaks) / 1000 + 1e-9
        return self._base(self.origins)[:, None] + levels, (peaks[:, None] > levels).mean(axis=0)

    def score(self, deciles: np.ndarray, chances: np.ndarray) -> Result:
        """`deciles` is (9, origins, horizon), and `chances` is (origins, limits)."""
        actual, (limits, rates) = self._after(self.origins), self.limits
        errors, levels = actual - deciles, np.array(DECILES)[:, None, None]
        low, high = self.bounds
        if self.shape == "angle":
            errors = (actual - deciles[4] + 180) % 360 - (deciles - deciles[4] + 180) % 360
            low = high = None
        floor = self.values[self.origins, None] if self.shape == "counter" else low
        impossible = deciles[0] < (-np.inf if floor is None else floor - 1e-6)
        impossible |= deciles[-1] > (np.inf if high is None else high + 1e-6)
        crossed = np.nanmax(actual, axis=1)[:, None] > limits
        return Result(
            float(np.nanmean(np.maximum(levels * errors, (levels - 1) * errors))),
            float(impossible[~np.isnan(actual)].mean()),
            np.stack(np.broadcast_arrays(chances, rates, crossed), axis=-1).reshape(-1, 3),
        )


def load_rough_tasks(data: Path) -> list[RoughTask]:
    tasks = []
    for name, spec in json.loads((data / "shapes/tasks.json").read_text()).items():
        schema = {"time": pl.String, "value": pl.Float64}
        rows = pl.read_csv(data / f"shapes/{name}.csv", schema=schema)
        columns = rows["time"].to_list(), rows["value"].to_numpy()
        rest = spec["horizon"], spec["unit"], spec["kind"], (spec["min"], spec["max"])
        tasks.append(RoughTask(name, *columns, *rest))
    return tasks


def brier_skill(odds: np.ndarray) -> float:
    """Over always giving the share of training windows that crossed."""
    chances, rates, crossed = odds.T
    return float(1 - np.square(chances - crossed).sum() / np.square(rates - crossed).sum())


def reliability_gap(odds: np.ndarray) -> float:
    """The mean distance between the chance given and the share that crossed, over five bins."""
    chances, _, crossed = odds.T
    bins = np.minimum(5 * chances, 4).astype(int)
    return float(np.abs(np.bincount(bins, chances - crossed)).sum() / len(odds))


def load(forerun: Forerun, task: RoughTask) -> None:
    values = [None if np.isnan(value) else value for value in task.values.tolist()]
    body = {"series": task.name, "times": task.times, "values": values}
    forerun.call("POST", "/v1/points", json=body)
    [series] = forerun.call("GET", "/v1/series", params={"name": task.name})["items"]
    forerun.call("PATCH", f"/v1/series/{series['id']}", json={"unit": task.unit})


def measure(forerun: Forerun, task: RoughTask, strategy: str) -> tuple[Result, dict[str, object]]:
    load(forerun, task)
    until = task.times[task.train_rows - 1]
    run, seconds = forerun.train(
        model=task.name, series=task.name, horizon=task.horizon, strategy=strategy, until=until
    )
    print(f"{task.name}: {seconds:.1f} s", file=sys.stderr)
    return score(forerun, task, {"model": task.name}), run


def score(forerun: Forerun, task: RoughTask, source: dict[str, Any]) -> Result:
    """`source` names a model, or the series and the horizon of a quick forecast."""
    replies = []
    for origin, limits in zip(task.origins, task.limits[0].tolist(), strict=True):
        body = {**source, "origin": task.times[origin], "quantiles": DECILES}
        body["limits"] = [{"above": limit} for limit in limits]
        replies.append(forerun.call("POST", "/v1/forecasts", json=body))
    deciles = np.array([[reply["quantiles"][str(q)] for reply in replies] for q in DECILES])
    chances = np.array([[each["probability"] for each in r["limits"] or []] for r in replies])
    return task.score(deciles, chances)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds shapes/")
    parser.add_argument("--strategies", nargs="+", default=["auto"])
    parser.add_argument("--development", action="store_true", help="use the training rows alone")
    options = parser.parse_args()
    tasks = load_rough_tasks(options.data)
    peers = json.loads((options.data / "shapes/peers.json").read_text())
    tasks = [task.for_development() if options.development else task for task in tasks]
    with serving() as forerun:
        measured = {
            strategy: {task.name: measure(forerun, task, strategy) for task in tasks}
            for strategy in options.strategies
        }
    # The rules of thumb were scored on the test rows, so in development the losses stand alone.
    units = {t.name: 1 if options.development else peers[t.name]["rule of thumb"] for t in tasks}
    losses = {
        strategy: {name: result.pinball / units[name] for name, (result, _) in own.items()}
        for strategy, own in measured.items()
    }
    rows: list[list[object]] = [[n, *(own[n] for own in losses.values())] for n in units]
    rows.append(["**Geometric mean**", *(geometric_mean([*o.values()]) for o in losses.values())])
    label = "Pinball loss" + ("" if options.development else " over the best rule of thumb's")
    print_table([label, *losses], rows)
    rows = []
    for strategy, own in measured.items():
        odds = np.vstack([result.odds for result, _ in own.values()])
        impossible = float(np.mean([result.impossible for result, _ in own.values()]))
        rows.append([strategy, brier_skill(odds), reliability_gap(odds), impossible])
    print_table(["Strategy", "Brier skill", "Reliability gap", "Share of impossible bands"], rows)
    gains = {s: {n: run["network"] for n, (_, run) in own.items()} for s, own in measured.items()}
    print_networks(losses, gains)


if __name__ == "__main__":
    main()
