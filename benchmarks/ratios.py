"""Speed as a ratio to another checkout's, over HTTP and in one run.

    python benchmarks/ratios.py --data DATA --against CHECKOUT [--only forecast runs batch watch]
    python benchmarks/ratios.py --data DATA --only watch --disks 10000    # this checkout alone

Where work is short, both services run at once and take turns, so a slow spell falls on both.
Each series gets a new reading before each forecast, as it would in service.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np

from costs import train
from fleets import BATCH, read_m4, send
from replaying import disks
from serving import Forerun, serving
from suite import Task, load_tasks, print_table
from timing.calls import forecaster, median_seconds

# Work, and the seconds that it takes in each checkout.
Rows = Iterator[tuple[str, list[float]]]


@contextmanager
def _services(options: argparse.Namespace) -> Iterator[list[Forerun]]:
    with ExitStack() as stack:
        yield [stack.enter_context(serving(checkout=each)) for each in options.checkouts]


def _in_turns(
    calls: list[Callable[[], object]], rounds: int, before: Sequence[Callable[[], object]] = ()
) -> list[float]:
    named = {str(n): call for n, call in enumerate(calls)}
    return list(median_seconds(named, rounds, lambda n: before and before[int(n)]()).values())


def _appender(forerun: Forerun, task: Task) -> Callable[[], object]:
    """Each call sends one more reading: that of a season earlier."""
    before, last = (np.datetime64(each[:19]) for each in task.times[-2:])
    turns, cycle = count(1), task.filled_forward[-task.season :].tolist()

    def append() -> object:
        turn = next(turns)
        times, values = [f"{last + turn * (last - before)}Z"], [cycle[(turn - 1) % len(cycle)]]
        body = {"series": f"{task.name}.value", "times": times, "values": values}
        return forerun.call("POST", "/v1/points", json=body)

    return append


def forecast(options: argparse.Namespace) -> Rows:
    """Geometric means over the telemetry suite."""
    runs, forecasts = [], []
    with _services(options) as services:
        for task in load_tasks(options.data):
            runs.append([train(each, task) for each in services])
            limits = [{"above": float(np.nanquantile(task.values[: task.train_rows], 0.95))}]
            calls = [forecaster(each, model=task.name, limits=limits) for each in services]
            forecasts.append(_in_turns(calls, 10, [_appender(s, task) for s in services]))
    yield "An `auto` run", np.exp(np.log(runs).mean(axis=0)).tolist()
    yield "One forecast, with a limit", np.exp(np.log(forecasts).mean(axis=0)).tolist()


def runs(options: argparse.Namespace) -> Rows:
    values = np.sin(np.arange(4_000) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 4_000)
    request = {"model": "m", "series": "s", "horizon": 24, "strategy": "naive"}
    with _services(options) as services:
        for each in services:
            send(each, {"s": values})
        yield "A `naive` run", _in_turns([partial(each.train, **request) for each in services], 2)


def batch(options: argparse.Namespace) -> Rows:
    """The fleet is M4's series and earlier stretches of them."""
    m4 = list(read_m4(options.data).values())
    fleet = {f"s{n}": m4[n % len(m4)][: 650 - 50 * (n // len(m4))] for n in range(BATCH)}
    body = json.dumps({"model": "m", "limits": [{"above": 1_000}]})

    def call(forerun: Forerun) -> None:
        with closing(HTTPConnection("127.0.0.1", forerun.port)) as link:
            link.request("POST", "/v1/forecasts/batch", body, {"Content-Type": "application/json"})
            assert len(json.load(link.getresponse())["items"]) == BATCH

    with _services(options) as services:
        for each in services:
            send(each, fleet)
            each.train(model="m", series=list(fleet), horizon=24, time_budget=40)
        newest = [{"series": name, "values": [values[-1]]} for name, values in fleet.items()]
        appenders = [partial(s.call, "POST", "/v1/points", json=newest) for s in services]
        yield (
            f"A batch of {BATCH:,}, with a limit",
            _in_turns([partial(call, s) for s in services], 1, appenders),
        )


def watch(options: argparse.Namespace) -> Rows:
    """The disks of `replay.py`: two weeks of readings, five minutes apart, and 30 days ahead."""
    firsts, laters = [], []
    for checkout in options.checkouts:
        with serving(checkout=checkout) as forerun:
            began, newest = time.monotonic(), disks.store(forerun, options.disks)
            print(f"Storing the disks took {time.monotonic() - began:.0f} s.")
            made, first = disks.timed_tick(forerun, "POST", "/v1/watches", disks.DEFAULT_WATCH)
            forerun.http.post("/write", content=newest).raise_for_status()
            later = disks.timed_tick(forerun, "PATCH", f"/v1/watches/{made['id']}", {})[1]
        print(f"{checkout or 'This checkout'}: {first}, then {later}")
        firsts.append(first.seconds)
        laters.append(later.cpu)
    yield f"A watch of {options.disks:,} disks: its first overview", firsts
    yield "The CPU of its next check", laters


def main() -> None:
    parts = {part.__name__: part for part in (forecast, runs, batch, watch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds telemetry/ and fleets/")
    parser.add_argument("--against", type=Path, help="another checkout of Forerun")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--disks", type=int, default=1_000)
    options = parser.parse_args()
    options.checkouts = [None, options.against] if options.against else [None]
    rows = [
        [work, seconds[0], seconds[-1], seconds[-1] / seconds[0]]
        for name in options.only
        for work, seconds in parts[name](options)
    ]
    print_table(["Seconds", "This checkout", "The other", "Times quicker"], rows)


if __name__ == "__main__":
    main()
