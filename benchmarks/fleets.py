"""Fleets and covariates, through the HTTP API, with `auto`.

    python benchmarks/fleets.py --data DATA [--only m4 nn5 demand batch costs memory]

It exits with 1 if a regression check fails. `--development` moves each test into the training
readings.
"""

import argparse
import http.client
import json
import time
import tracemalloc
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from forerun.forecasting.answering.batches import BatchRequest
from forerun.forecasting.answering.costs import estimate
from forerun.registry.loading import load
from forerun.series.catalogue import Series
from forerun_models import dump_model, fit, make_strategy
from serving import Forerun, serving
from suite import exit_if_failed, load_tasks, print_table

# Seconds to train a fleet, and series in a batch forecast.
BUDGET, BATCH = 600, 1_000
Fleet = dict[str, np.ndarray]


class Row(NamedTuple):
    work: str
    measured: str
    passed: bool = True


def send(forerun: Forerun, fleet: Fleet, times: list[str] | None = None) -> None:
    for name, values in fleet.items():
        listed = [None if np.isnan(value) else value for value in values.tolist()]
        own = times and times[: len(listed)]
        forerun.call("POST", "/v1/points", json={"series": name, "times": own, "values": listed})


def read_m4(data: Path) -> Fleet:
    rows = pl.read_csv(data / "fleets/m4_hourly.csv").group_by("series", maintain_order=True)
    return {str(name): own["value"].to_numpy() for (name,), own in rows}


def read_nn5(data: Path) -> tuple[Fleet, list[str]]:
    """With the dates."""
    rows = pl.read_csv(data / "fleets/nn5_daily.csv", infer_schema_length=None)
    fleet = {name: rows[name].cast(pl.Float64).to_numpy() for name in rows.columns[1:]}
    return fleet, rows["date"].to_list()


def train_and_forecast(
    fleet: Fleet, horizon: int, development: bool, times: list[str] | None = None
):
    """The training and test readings, the forecasts, a summary, and peak megabytes."""
    fleet = {name: values[: -horizon if development else None] for name, values in fleet.items()}
    training = {name: values[:-horizon] for name, values in fleet.items()}
    with serving() as forerun:
        send(forerun, training, times)
        _, seconds = forerun.train(
            model="m", series=list(fleet), horizon=horizon, time_budget=BUDGET
        )
        # Some series end on a missing reading, and their forecasts must begin with the others'.
        origin = times and times[len(next(iter(training.values()))) - 1]
        # By default so large a batch would leave the pretrained model out.
        asked = {"model": "m", "series": list(fleet), "origin": origin, "pretrained": True}
        made = forerun.call("POST", "/v1/forecasts/batch", json=asked)
        megabytes = forerun.peak_megabytes()[1]
    actual = np.array([values[-horizon:] for values in fleet.values()])
    low, middle, high = (
        np.array([own["quantiles"][q] for own in made["items"]]) for q in ("0.1", "0.5", "0.9")
    )
    inside = ((low <= actual) & (actual <= high))[~np.isnan(actual)].mean()
    return training, actual, middle, f"in {seconds:.0f} s, 80% band holds {inside:.2f}", megabytes


def m4(data: Path, development: bool) -> list[Row]:
    training, actual, made, summary, megabytes = train_and_forecast(read_m4(data), 48, development)
    scales = [np.abs(values[24:] - values[:-24]).mean() for values in training.values()]
    mase = np.mean(np.abs(made - actual).mean(axis=1) / scales)
    return [
        Row("M4 Hourly, MASE", f"{mase:.3f} {summary}", mase <= 0.893),
        Row("Peak memory of its worker and child", f"{megabytes:,.0f} MB", megabytes < 2e3),
    ]


def nn5(data: Path, development: bool) -> list[Row]:
    fleet, dates = read_nn5(data)
    _, actual, made, summary, _ = train_and_forecast(fleet, 56, development, dates)
    sizes = np.abs(made) + np.abs(actual)
    smape = np.nanmean(200 * np.abs(made - actual) / np.where(sizes == 0, 1, sizes), axis=1).mean()
    return [Row("NN5, sMAPE", f"{smape:.2f} {summary}", smape <= 21)]


def demand(data: Path, development: bool) -> list[Row]:
    task = next(task for task in load_tasks(data) if task.name == "grid_demand")
    task = task.for_development() if development else task
    rows = pl.read_csv(data / "fleets/demand_with_temperature.csv")
    ahead, errors = {"future_covariates": ["temperature_c"]}, []
    with serving() as forerun:
        send(forerun, {name: rows[name].to_numpy() for name in rows.columns[1:]}, task.times)
        forerun.call("PATCH", "/v1/series/1", json={"timezone": "Australia/Melbourne"})
        for more in ({"calendar": False}, ahead | {"calendar": False}, {}, ahead):
            until = task.times[task.train_rows - 1]
            forerun.train(model="m", series="demand", horizon=task.horizon, until=until, **more)
            bodies = ({"model": "m", "origin": task.times[origin]} for origin in task.origins)
            made = [forerun.call("POST", "/v1/forecasts", json=body)["values"] for body in bodies]
            errors.append(task.mae(np.array(made)))
    gains = [1 - error / errors[0] for error in errors]
    text = [f"{error:.0f}, {gain:.0%} lower" for error, gain in zip(errors, gains, strict=True)]
    return [
        Row("Demand with `calendar: false`, MAE", f"{errors[0]:.0f}"),
        Row("With its temperature known ahead", text[1], gains[1] >= 0.1),
        Row("With the calendar tried, as by default", text[2]),
        Row("With both", text[3]),
    ]


def batch(data: Path, _: bool) -> list[Row]:
    """The fleet is M4's series and earlier stretches of them."""
    series = list(read_m4(data).values())
    fleet = {
        f"s{n}": series[n % len(series)][: 650 - 50 * (n // len(series))] for n in range(BATCH)
    }
    with (
        serving() as forerun,
        closing(http.client.HTTPConnection("127.0.0.1", forerun.port)) as link,
    ):

        def seconds(path: str, bodies: list[dict[str, object]]) -> float:
            began = time.perf_counter()
            for body in bodies:
                link.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
                reply = json.loads(link.getresponse().read())
                assert "values" in reply or len(reply["items"]) == BATCH, reply
            return time.perf_counter() - began

        send(forerun, fleet)
        found = []
        for strategy in ("auto", "linear"):
            forerun.train(
                model="m", series=list(fleet), horizon=24, strategy=strategy, time_budget=90
            )
            link.close()
            singles = [{"model": "m", "series": name} for name in fleet]
            rounds = [
                (
                    seconds("/v1/forecasts", singles),
                    seconds("/v1/forecasts/batch", [{"model": "m"}]),
                )
                for _ in range(5)
            ]
            (slow, quick), gain = np.median(rounds, axis=0), np.median([a / b for a, b in rounds])
            text = f"{quick:.2f} s against {slow:.2f} s, {gain:.1f}× faster"
            passed = gain >= 10 or strategy != "auto"
            found.append(Row(f"A batch of {BATCH:,} series, `{strategy}`", text, passed))
    return found


def costs(data: Path, _: bool) -> list[Row]:
    """The service's estimate of each batch, beside the CPU time that it takes."""
    fleet = {name: values[:650] for name, values in list(read_m4(data).items())[:100]}
    span = {"timezone": None, "first": 0, "last": 649, "readings": 650}
    labels = span | {"series": "m4", "step": 1, "fleet": dict.fromkeys(fleet, span)}
    artifact = dump_model(fit(make_strategy("linear"), fleet, 24), labels)
    stored = Series(1, "", False, {}, None, None, None, None, 650, 0, 649, "auto", False)
    limits, levels = [{"above": n} for n in range(50)], [n / 200 for n in range(1, 200)]
    batches = {
        "with a limit": (100, {"limits": limits[:1]}),
        "with 50 limits and 199 quantiles": (30, {"limits": limits, "quantiles": levels}),
        "of 500 steps": (20, {"horizon": 500}),
        "of 500 steps with 50 limits": (10, {"horizon": 500, "limits": limits}),
        "with no model": (4, {"model": None, "horizon": 24}),
    }
    found = []
    with serving(worker=False) as forerun:
        send(forerun, fleet)
        forerun.call("POST", "/v1/models/m/versions", content=artifact)
        forerun.call("POST", "/v1/forecasts/batch", json={"model": "m", "horizon": 25})
        api = psutil.Process(forerun.pid)

        def used() -> float:
            return sum(sum(each.cpu_times()[:2]) for each in (api, *api.children()))

        for work, (count, fields) in batches.items():
            request = BatchRequest(**{"model": "m", "series": list(fleet)[:count]} | fields)
            loaded = load(artifact) if request.model else None
            expected, before = estimate(request, loaded, [stored] * count).seconds, used()
            forerun.call("POST", "/v1/forecasts/batch", json=request.model_dump())
            taken = used() - before
            text = f"{taken:.2f} s of CPU, estimated as {expected:.2f}"
            found.append(Row(f"A batch of {count} {work}", text, taken <= 3 * expected))
    return found


def memory(data: Path, _: bool) -> list[Row]:
    series, peaks = list(read_m4(data).values()), []
    for copies in (1, 4):
        fleet = {f"s{n}": values for n, values in enumerate(series * copies)}
        tracemalloc.start()
        fit(make_strategy("linear"), fleet, 48)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    text = f"{peaks[1]:.0f} MB against {peaks[0]:.0f} MB"
    return [Row("Arrays of a `linear` fit on M4 four times over", text, peaks[1] <= 4 * peaks[0])]


def main() -> None:
    parts = {part.__name__: part for part in (m4, nn5, demand, batch, costs, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fleets/")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--development", action="store_true")
    options = parser.parse_args()
    rows = [row for name in options.only for row in parts[name](options.data, options.development)]
    print_table(["Work", "Measured"], [(row.work, row.measured) for row in rows])
    exit_if_failed([row.work for row in rows if not row.passed])


if __name__ == "__main__":
    main()
