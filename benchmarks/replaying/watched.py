"""A watched model against the same model frozen: error, coverage, and the alerts that it raised."""

import sys
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forerun.base.settings import Settings
from forerun.base.times import format_duration
from forerun_models import Covariates
from replaying import warnings
from replaying.cases import Case, all_cases
from replaying.stage import START, Stage
from suite import Task, geometric_mean, print_table

_TICKS_IN_A_HORIZON = 12


@dataclass(frozen=True)
class Replayed:
    """After a change, `ratio` counts only what follows it. Coverage is of the whole replay."""

    case: Case
    ratio: float
    coverage: float
    frozen_coverage: float
    runs: int
    promoted: int
    other_alerts: Counter[str]
    ticks: np.ndarray
    firing: dict[float, np.ndarray]


def replay(case: Case, strategy: str) -> Replayed:
    stride = max(case.horizon // _TICKS_IN_A_HORIZON, 1)
    ticks = np.arange(case.trained - 1, len(case.values) - 1, stride)
    chances = warnings.CHANCES if case.limit is not None else ()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Stage(Settings(data_dir=Path(folder), database_url=None), case.step)) as stage,
    ):
        stage.send(case.values[: case.trained])
        frozen = stage.train(horizon=case.horizon, strategy=strategy).model
        limits = [{"above": case.limit, "probability": chance} for chance in chances]
        watch = stage.watch(every=format_duration(stride * case.step), limits=limits)
        made, origins, firing = [], [], []
        for tick in ticks:
            if tick >= stage.count:
                stage.send(case.values[stage.count : tick + 1])
            forecast = stage.tick(watch)
            made.append([forecast.values, forecast.lower, forecast.upper])
            origins.append(stage.cell(forecast.origin))
            firing.append(stage.firing_limits())
        alerts, runs = stage.alerts(), stage.renewals()
    origins, first = np.unique(origins, return_index=True)
    cells = origins[:, None] + np.arange(1, case.horizon + 1)
    actual = np.append(case.values, np.full(case.horizon, np.nan))[cells]
    times = START + case.step * np.arange(len(case.values) + case.horizon)
    clock = Covariates(local_times=times.astype("datetime64[ns]"))
    frozen_forecast = frozen.forecast(
        case.values, origins=origins, quantiles=[0.1, 0.9], covariates=clock
    )
    values, lower, upper = np.array(made)[first].swapaxes(0, 1)
    after, seen = origins >= (case.change or 0), ~np.isnan(actual)
    errors = [np.nanmean(np.abs(each - actual)[after]) for each in (values, frozen_forecast.values)]
    bands = ((lower, upper), frozen_forecast.quantiles.values())
    result = Replayed(
        case,
        float(errors[0] / errors[1]),
        *(float(((low <= actual) & (actual <= high))[seen].mean()) for low, high in bands),
        len(runs),
        sum(bool(run.decision and run.decision.promoted) for run in runs),
        Counter(alert.kind for alert in alerts if alert.kind != "limit"),
        ticks,
        {chance: np.array([chance in own for own in firing]) for chance in chances},
    )
    failed = [run.error for run in runs if run.error]
    print(f"{case.name}: {result.ratio:.3f}", *failed, file=sys.stderr)
    return result


def report(tasks: list[Task], strategy: str, development: bool) -> list[str]:
    results = [replay(case, strategy) for case in all_cases(tasks, development)]
    header = ["Error, watched over frozen", "80% coverage", "Frozen", "Runs", "Went live"]
    print_table(
        ["Replay", *header, "Other alerts"],
        [
            [
                *(r.case.name, r.ratio, r.coverage, r.frozen_coverage, r.runs, r.promoted),
                ", ".join(f"{count} {kind}" for kind, count in sorted(r.other_alerts.items())),
            ]
            for r in results
        ],
    )
    groups: dict[tuple[str, bool], list[Replayed]] = {}
    for result in results:
        groups.setdefault((result.case.group, result.case.change is not None), []).append(result)
    rows, failed = [], []
    for (group, changes), own in groups.items():
        name, ratios = (
            f"{group}, {'with' if changes else 'without'} a change",
            [r.ratio for r in own],
        )
        coverages, ratio = [r.coverage for r in own], geometric_mean(ratios)
        rows.append(
            [
                *(name, len(own), f"{ratio:.3f} ({min(ratios):.3f} to {max(ratios):.3f})"),
                f"{np.mean(coverages):.3f} ({min(coverages):.3f} to {max(coverages):.3f})",
                float(np.mean([r.frozen_coverage for r in own])),
                *(sum(r.runs for r in own), sum(r.promoted for r in own)),
            ]
        )
        failed += [f"{name}: error"] * (ratio > (0.8 if changes else 1.02))
        failed += [f"{r.case.name}: coverage" for r in own if not 0.75 <= r.coverage <= 0.85]
    print_table(["Replays", "Count", *header], rows)
    limited = [(r.case, r.ticks, r.firing) for r in results if r.firing]
    return failed + warnings.report(limited)
