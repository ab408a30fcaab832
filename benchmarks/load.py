"""32 clients that mix writes and forecasts: alone, under a flood of quick forecasts, beside
large batches, and with training. Then workers' throughput.

    python benchmarks/load.py [--seconds 300] [--postgres postgresql://user@host/database]
    python benchmarks/load.py --quick-only [--pause 2]

Everything runs on this machine, on loopback. It exits with 1 if a regression check fails.
"""

import argparse
import http.client
import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import httpx
import numpy as np
import psutil

from ingest import scratch_database
from serving import Forerun, serving
from suite import exit_if_failed, print_table

CLIENTS, READINGS, BATCH = 32, 2_000, 100
# The mean pause of a client between two requests, in seconds.
PAUSE = 0.25
START = 1_767_225_600
RUN = {"horizon": 24, "until": f"{np.datetime64(START + 60 * READINGS, 's')}Z"}
THROUGHPUT_RUNS = 8
# Each client of the flood asks, with no pause, about two weeks of one-minute readings.
QUICK_CLIENTS, QUICK_READINGS = 48, 20_160
QUICK = {"series": f"load.s{CLIENTS}", "horizon": "30d", "limits": [{"above": 2}]}
# Each client of large batches gives up after this many seconds, and asks again.
BATCH_CLIENTS, PATIENCE = 4, 2
LARGE = {"model": "m1", "series": {"prefix": "load."}, "horizon": 5_000, "limits": QUICK["limits"]}


def lines(client: int, first: int, count: int) -> bytes:
    minutes = np.arange(first, first + count)
    values = np.sin(minutes * np.pi / 30) + np.random.default_rng([client, first]).normal(
        0, 0.2, count
    )
    pairs = zip(values.round(3), START + 60 * minutes, strict=True)
    return "\n".join(f"load s{client}={value} {second}" for value, second in pairs).encode()


class Load:
    def __init__(self, forerun: Forerun, pause: float) -> None:
        self._pause = pause
        self._forerun, self._sent = forerun, [READINGS] * CLIENTS + [QUICK_READINGS]
        for client, count in enumerate(self._sent):
            forerun.http.post(
                "/write?precision=s", content=lines(client, 0, count)
            ).raise_for_status()
            strategy = "linear" if client else "auto"
            if client < 4:
                forerun.train(
                    model=f"m{client}", series=f"load.s{client}", strategy=strategy, **RUN
                )

    def _client(self, client: int, until: float) -> list[tuple[bool, float, bool]]:
        """For each request: whether it was a forecast, its seconds, and whether it went well."""
        rng, seen = np.random.default_rng([client, self._sent[client]]), []
        forecast = json.dumps({"model": f"m{client % 4}", "series": f"load.s{client}"}).encode()
        with closing(http.client.HTTPConnection("127.0.0.1", self._forerun.port)) as connection:
            while time.monotonic() < until:
                time.sleep(min(rng.exponential(self._pause), 3))
                is_forecast = rng.random() < 0.5
                body = forecast if is_forecast else lines(client, self._sent[client], BATCH)
                self._sent[client] += 0 if is_forecast else BATCH
                began = time.perf_counter()
                path = "/v1/forecasts" if is_forecast else "/write?precision=s"
                connection.request("POST", path, body, {"Content-Type": "application/json"})
                reply = connection.getresponse()
                reply.read()
                seen.append((is_forecast, time.perf_counter() - began, reply.status < 300))
        return seen

    def _flood(self, until: float) -> list[int]:
        """The status of each quick forecast that was answered in time. A refusal is waited out."""
        statuses = []
        while time.monotonic() < until:
            with closing(http.client.HTTPConnection("127.0.0.1", self._forerun.port)) as connection:
                headers = {"Content-Type": "application/json"}
                connection.request("POST", "/v1/forecasts", json.dumps(QUICK), headers)
                reply = connection.getresponse()
                reply.read()
            if time.monotonic() < until:
                statuses.append(reply.status)
                time.sleep(float(reply.getheader("Retry-After", "0")))
        return statuses

    def _abandon_batches(self, until: float) -> None:
        while time.monotonic() < until:
            with suppress(httpx.ReadTimeout):
                self._forerun.call("POST", "/v1/forecasts/batch", json=LARGE, timeout=PATIENCE)

    def quick_seconds(self) -> tuple[float, float]:
        """Of the first quick forecast, which starts its process, and the median of its repeats."""
        seconds = []
        for _ in range(10):
            began = time.perf_counter()
            self._forerun.call("POST", "/v1/forecasts", json=QUICK)
            seconds.append(time.perf_counter() - began)
        return seconds[0], float(np.median(seconds[1:]))

    def _train(self, stop: threading.Event) -> int:
        done = 0
        while not stop.is_set():
            self._forerun.train(model="busy", series=f"load.s{done % CLIENTS}", **RUN)
            done += 1
        return done

    def phase(
        self, seconds: float, training: bool = False, flood: bool = False, batches: bool = False
    ) -> dict[str, float]:
        api, stop = psutil.Process(self._forerun.pid), threading.Event()
        with ThreadPoolExecutor(CLIENTS + QUICK_CLIENTS + 1) as pool:
            runs = pool.submit(self._train, stop) if training else None
            until = time.monotonic() + seconds
            clients = [pool.submit(self._client, client, until) for client in range(CLIENTS)]
            floods = [pool.submit(self._flood, until) for _ in range(QUICK_CLIENTS * flood)]
            large = [
                pool.submit(self._abandon_batches, until) for _ in range(BATCH_CLIENTS * batches)
            ]
            memory = [time.sleep(seconds / 5) or api.memory_info().rss / 1e6 for _ in range(5)]
            stop.set()
            is_forecast, delays, well = np.array(
                [row for each in clients for row in each.result()]
            ).T
        for each in large:
            each.result()
        quick = [status for each in floods for status in each.result()]
        stored = self._forerun.call("GET", "/v1/series")["items"]
        return {
            "Requests a second": len(is_forecast) / seconds,
            "Errors": int((well == 0).sum()) + sum(each not in (200, 503) for each in quick),
            "Points lost": sum(self._sent) - sum(series["points"] for series in stored),
            "Forecast p50, ms": 1e3 * np.median(delays[is_forecast == 1]),
            "Forecast p99, ms": 1e3 * np.quantile(delays[is_forecast == 1], 0.99),
            "Write p99, ms": 1e3 * np.quantile(delays[is_forecast == 0], 0.99),
            "API memory after a fifth of the time, MB": memory[0],
            "API memory at the end, MB": memory[-1],
            "`auto` runs finished": runs.result() if runs else 0,
            "Quick forecasts made": quick.count(200),
            "Quick forecasts refused": quick.count(503),
        }


def runs_a_minute(forerun: Forerun, workers: int) -> float:
    while forerun.call("GET", "/readyz")["workers"] < workers:
        time.sleep(0.2)
    began = time.perf_counter()
    bodies = ({"model": f"t{n}", "series": f"load.s{n}", **RUN} for n in range(THROUGHPUT_RUNS))
    for run in [forerun.call("POST", "/v1/runs", json=body) for body in bodies]:
        forerun.finish(run)
    return 60 * THROUGHPUT_RUNS / (time.perf_counter() - began)


def training_checks(quiet: dict[str, float], busy: dict[str, float]) -> dict[str, bool]:
    ratio = busy["Forecast p99, ms"] / quiet["Forecast p99, ms"]
    print(f"\nThe forecast p99 with training is {ratio:.2f}× that without.")
    growth = busy["API memory at the end, MB"] / busy["API memory after a fifth of the time, MB"]
    return {"forecast p99 with training": ratio <= 3, "growth of the API's memory": growth <= 1.1}


def print_throughput(forerun: Forerun, stack: ExitStack) -> None:
    one = runs_a_minute(forerun, 1)
    command = [sys.executable, "-m", "forerun", "worker"]
    stack.callback(
        stack.enter_context(subprocess.Popen(command, env=forerun.environment)).terminate
    )
    two = runs_a_minute(forerun, 2)
    print(f"`auto` runs a minute on {READINGS:,} readings: one worker {one:.1f}, two {two:.1f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300, help="With training. Others, half.")
    parser.add_argument("--postgres", help="A server on which a scratch database may be made.")
    parser.add_argument("--quick-only", action="store_true", help="Leave out all the training.")
    parser.add_argument("--pause", type=float, default=PAUSE, help="A client's mean, in seconds.")
    options = parser.parse_args()
    with ExitStack() as stack:
        url = stack.enter_context(scratch_database(options.postgres)) if options.postgres else ""
        forerun = stack.enter_context(serving(database_url=url))
        load = Load(forerun, options.pause)
        first, usual = load.quick_seconds()
        print(f"A repeated quick forecast takes {usual:.2f} s, and the first took {first:.2f} s.")
        quiet, flooded = (load.phase(options.seconds / 2, flood=flood) for flood in (False, True))
        phases = {"Without training": quiet, "With quick forecasts": flooded}
        phases["With large batches"] = load.phase(options.seconds / 2, batches=True)
        if not options.quick_only:
            phases["With training"] = load.phase(options.seconds, training=True)
        print_table(["", *phases], [[k, *(each[k] for each in phases.values())] for k in quiet])
        checks = {
            f"{figure}, {name.lower()}": phases[name][figure] <= 3 * quiet[figure]
            for name in ("With quick forecasts", "With large batches")
            for figure in ("Forecast p99, ms", "Write p99, ms")
        }
        checks["errors or lost points"] = not any(
            each["Errors"] or each["Points lost"] for each in phases.values()
        )
        if busy := phases.get("With training"):
            checks |= training_checks(quiet, busy)
            print_throughput(forerun, stack)
    exit_if_failed([name for name, passed in checks.items() if not passed])


if __name__ == "__main__":
    main()
