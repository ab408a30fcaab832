"""What each mechanism earns: the scores with it turned off, over those with everything on.

It runs in the library, since a mechanism is turned off by replacing a function. Only the training
rows of the telemetry and rough suites are used, with the protocol of `rough.py --development`.
A mechanism earns its place if turning it off raises a loss, or makes a test's case wrong.
"""

import argparse
import hashlib
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from forerun.series.steps import Step
from forerun_models import Covariates, FitOptions, Kind, Limit, Pretrained, fit, make_strategy
from forerun_models.fitting import stages
from forerun_models.fitting.selecting import candidates
from mechanisms import OF_PATHS, OFF
from rough import RoughTask, load_rough_tasks
from suite import DECILES, geometric_mean, load_tasks, print_table

_KINDS = {"counter": Kind(name="counter"), "angle": Kind(name="angle")}


@dataclass(frozen=True)
class Scores:
    """Each is a loss on one series. `brier` is summed over its origins and limits."""

    pinball: float
    mae: float
    brier: float


def development_tasks(data: Path) -> list[RoughTask]:
    smooth = [
        RoughTask(t.name, t.times[:n], t.values[:n], t.horizon, "", "gauge", (None, None))
        for t in load_tasks(data)
        for n in [t.train_rows]
    ]
    return smooth + [task.for_development() for task in load_rough_tasks(data)]


def measure(task: RoughTask, strategy: str, pretrained: Pretrained | None = None) -> Scores:
    times = np.array([each[:19] for each in task.times], "datetime64[ns]")
    periods = Step("nanoseconds", int(times[1] - times[0])).periods()
    options = FitOptions(periods=periods, pretrained=pretrained)
    calendar, known = Covariates(local_times=times, calendar="auto"), task.values[: task.train_rows]
    kind = _KINDS.get(task.shape)
    model = fit(
        make_strategy(strategy), known, task.horizon, options, covariates=calendar, kind=kind
    )
    deciles, chances = [], []
    for origin, levels in zip(task.origins, task.limits[0].tolist(), strict=True):
        history, limits = task.values[: origin + 1], [Limit(above=level) for level in levels]
        made = model.forecast(
            history, quantiles=DECILES, limits=limits, covariates=calendar, pretrained=pretrained
        )
        deciles.append([made.quantiles[level][0] for level in DECILES])
        chances.append([crossing.probability[0] for crossing in made.crossings])
    bands, odds = np.swapaxes(deciles, 0, 1), np.array(chances)
    whole, middle = task.score(bands, odds), task.score(bands[[4] * len(DECILES)], odds)
    return Scores(whole.pinball, middle.pinball, np.square(whole.odds @ [1, 0, -1]).sum())


@contextmanager
def training_once(folder: Path) -> Iterator[None]:
    """Keep each trained candidate in `folder`, since most mechanisms change none of them."""
    train = candidates.train

    def remembered(method: Any, series: list[np.ndarray], horizon: int, budget: Any) -> Any:
        key = repr((method, horizon, budget.effort)).encode() + np.concatenate(series).tobytes()
        if not (file := folder / hashlib.sha256(key).hexdigest()).exists():
            file.write_bytes(pickle.dumps(train(method, series, horizon, budget)))
        return pickle.loads(file.read_bytes())

    with ExitStack() as stack:
        for module in ("selecting.candidates", "selecting.refitting", "adjusting"):
            stack.enter_context(patch(f"forerun_models.fitting.{module}.train", remembered))
        yield


@contextmanager
def selecting_once(kept: dict[str, Any]) -> Iterator[None]:
    """Keep one series' chosen and refitted forecasters in `kept`, or take them from there."""

    def once(name: str, stage: Callable[..., Any]) -> Any:
        return lambda *given: kept[name] if name in kept else kept.setdefault(name, stage(*given))

    with ExitStack() as stack:
        for name in ("_select", "_refit"):
            stack.enter_context(patch.object(stages, name, once(name, getattr(stages, name))))
        yield


def compare(own: dict[str, Scores], whole: dict[str, Scores]) -> list[object]:
    ratios = {name: own[name].pinball / whole[name].pinball for name in whole}
    worst, best = (pick(ratios, key=ratios.__getitem__) for pick in (max, min))
    figures = (
        geometric_mean(list(ratios.values())),
        geometric_mean([own[name].mae / whole[name].mae for name in whole]),
        sum(each.brier for each in own.values()) / sum(each.brier for each in whole.values()),
    )
    extremes = (f"{ratios[name]:.2f} ({name})" for name in (worst, best))
    return [*(f"{figure:.3f}" for figure in figures), *extremes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds telemetry/ and shapes/")
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--only", nargs="+", choices=list(OFF), default=list(OFF))
    parser.add_argument("--cache", type=Path, help="a folder for trained candidates, to run again")
    options = parser.parse_args()
    tasks = development_tasks(options.data)
    chosen = {task.name: dict[str, Any]() for task in tasks}

    def run(name: str, off: Callable[[], Any] = ExitStack) -> dict[str, Scores]:
        began, scores = time.process_time(), {}
        for task in tasks:
            is_same = name in OF_PATHS or name not in OFF
            with off(), selecting_once(chosen[task.name] if is_same else {}):
                scores[task.name] = measure(task, options.strategy)
        print(f"{name}: {time.process_time() - began:.0f} s", file=sys.stderr)
        return scores

    with tempfile.TemporaryDirectory() as spare, training_once(options.cache or Path(spare)):
        whole = run("everything on")
        rows = ([name, *compare(run(name, OFF[name]), whole)] for name in options.only)
        print_table(["Turned off", "Pinball", "MAE", "Brier", "Worst pinball", "Best"], rows)


if __name__ == "__main__":
    main()
