"""The cost of `auto` against another checkout's, on the telemetry suite and the rough series.

Both services run at once, and take turns on each series, so a slow spell falls on both.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import rough
import telemetry
from serving import Forerun, serving
from suite import Task, load_tasks, print_table
from timing.calls import forecaster, median_seconds


def train(forerun: Forerun, task: Task | rough.RoughTask) -> float:
    """Loads the series and trains a model of its name. Returns the seconds of the run."""
    if isinstance(task, Task):
        telemetry.load(forerun, task)
    else:
        rough.load(forerun, task)
    series = f"{task.name}.value" if isinstance(task, Task) else task.name
    until = task.times[task.train_rows - 1]
    return forerun.train(model=task.name, series=series, horizon=task.horizon, until=until)[1]


def compare(ours: Forerun, theirs: Forerun, task: Task | rough.RoughTask) -> list[float]:
    """Our fit time over theirs, the same for a forecast with a limit, and our artifact's kB."""
    fits = train(ours, task), train(theirs, task)
    low, high = np.nanquantile(task.values[: task.train_rows], [0.05, 0.95]).tolist()
    body = {"model": task.name, "limits": [{"below": low, "above": high}]}
    calls = {"ours": forecaster(ours, **body), "theirs": forecaster(theirs, **body)}
    forecasts = median_seconds(calls, rounds=6)
    artifact = ours.http.get(f"/v1/models/{task.name}/versions/1/artifact").raise_for_status()
    print(f"{task.name}: fits {fits}, forecasts {forecasts}", file=sys.stderr)
    return [fits[0] / fits[1], forecasts["ours"] / forecasts["theirs"], len(artifact.content) / 1e3]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds telemetry/ and shapes/")
    parser.add_argument("--against", type=Path, required=True, help="another checkout of Forerun")
    options = parser.parse_args()
    tasks = [*load_tasks(options.data), *rough.load_rough_tasks(options.data)]
    with serving() as ours, serving(checkout=options.against) as theirs:
        results = {task.name: compare(ours, theirs, task) for task in tasks}
    table = np.array(list(results.values()))
    results |= {"**Median**": np.median(table, axis=0).tolist(), "Most": table.max(axis=0).tolist()}
    print_table(
        ["Series", "Fit time, ratio", "Forecast with a limit, ratio", "Artifact, kB"],
        ([name, *row] for name, row in results.items()),
    )


if __name__ == "__main__":
    main()
