"""What is replayed: the real series, pairs of them spliced, and a simulated instrument."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from forerun.base.times import HOUR, parse_times
from suite import Task

FAULTS = ("new duty cycle", "hunting controller", "fouling and cleaning", "second load")
_TRAINED, _BEFORE_CHANGE, _AFTER_CHANGE = 2_000, 300, 1_500


@dataclass(frozen=True)
class Case:
    """A model trains on the first `trained` values. The series' behaviour changes at `change`."""

    name: str
    group: str
    values: np.ndarray
    step: int
    horizon: int
    trained: int
    change: int | None = None
    limit: float | None = None


def _step(task: Task) -> int:
    return int(np.diff(parse_times(task.times[:2], "times").times)[0])


def _rows(task: Task) -> np.ndarray:
    return task.values[: task.origins[-1] + task.horizon + 1]


def real(task: Task) -> Case:
    return Case(
        task.name, "Real", _rows(task), _step(task), task.horizon, task.train_rows, limit=task.limit
    )


def spliced(first: Task, second: Task) -> Case:
    """The sensor is moved to another process, whose readings get its mean and spread."""
    before = _rows(first)[: first.train_rows + 5 * first.horizon]
    after = _rows(second)[-_AFTER_CHANGE:]
    after = (after - np.nanmean(after)) / np.nanstd(after) * np.nanstd(before) + np.nanmean(before)
    values, name = np.append(before, after), f"{first.name}, then {second.name}"
    return Case(name, "Spliced", values, _step(first), first.horizon, first.train_rows, len(before))


def simulated(fault: str | None, seed: int) -> Case:
    """A bearing's temperature by the hour: a daily load, a slow drift, and sluggish noise."""
    change, rng = _TRAINED + _BEFORE_CHANGE, np.random.default_rng(seed)
    hours = np.arange(change + _AFTER_CHANGE)
    since = np.maximum(hours - change, 0)

    def load(period: float) -> np.ndarray:
        return 4 * np.sin(2 * np.pi * hours / period) + 1.5 * np.sin(4 * np.pi * hours / period + 1)

    def noise(size: float, *feedback: float) -> np.ndarray:
        return lfilter([1], [1, *(-np.array(feedback))], rng.normal(0, size, len(hours)))

    values = 60 + load(24) + noise(0.3, 0.8) + noise(0.04, 1) + rng.normal(0, 0.2, len(hours))
    effects = (
        load(17.5) - load(24),
        noise(0.12, 2 * 0.998 * np.cos(2 * np.pi / 9.3), -(0.998**2)),
        0.1 * (since % 60),
        3.0 * (since % 40 < 15),
    )
    if fault is None:
        peaks = values[_TRAINED - 720 : _TRAINED].reshape(30, -1).max(axis=1)
        limit = float(np.quantile(peaks, 2 / 3))
        return Case(f"no fault, seed {seed}", "Simulated", values, HOUR, 24, _TRAINED, limit=limit)
    values = values + (since > 0) * effects[FAULTS.index(fault)]
    return Case(fault, "Simulated", values, HOUR, 24, _TRAINED, change)


def all_cases(tasks: list[Task], development: bool) -> list[Case]:
    seed = 100 if development else 0
    return [
        *map(real, tasks),
        *(simulated(None, seed + number) for number in range(2)),
        *(simulated(fault, seed + 2 + number) for number, fault in enumerate(FAULTS)),
        *(spliced(*pair) for pair in zip(tasks[::2], tasks[1::2], strict=True)),
    ]
