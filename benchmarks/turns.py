"""Whether a large watch delays a small one's alert, and what a second worker adds.

    python benchmarks/turns.py [--disks 10000] [--postgres postgresql://user@host/database]

The disks are those of `replay.py`. It exits with 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median

from ingest import scratch_database
from replaying import disks
from serving import Forerun, serving
from suite import exit_if_failed, print_table

LARGE = "/v1/watches/large"
TRIALS, MOST_SECONDS, LEAST_GAIN = 10, 5, 1.6


@contextmanager
def another_worker(forerun: Forerun) -> Iterator[None]:
    def workers() -> int:
        return int(forerun.call("GET", "/readyz")["workers"])

    before, command = workers(), [sys.executable, "-m", "forerun", "worker"]
    with subprocess.Popen(command, env=forerun.environment) as worker:
        try:
            while workers() == before:
                time.sleep(0.5)
            yield
        finally:
            worker.terminate()


@contextmanager
def first_check(forerun: Forerun) -> Iterator[None]:
    """The large watch's first check is under way throughout the block."""
    forerun.call("PUT", LARGE, json=disks.DEFAULT_WATCH)
    while not forerun.call("GET", LARGE)["checked_count"]:
        time.sleep(0.25)
    yield
    if forerun.call("GET", LARGE)["ticks"]:
        raise SystemExit("The large watch's check ended too soon. Give more --disks.")
    forerun.http.delete(LARGE).raise_for_status()


def seconds_to_alert(forerun: Forerun, trial: int) -> float:
    """From the request for a new watch of one disk, which will be full in a day, to its alert."""
    name, hour = f"small{trial}", int(time.time()) // 3_600
    lines = (f"{name} used={85 + back / 5:.1f} {hour + back}" for back in range(-99, 1))
    forerun.http.post("/write?precision=h", content="\n".join(lines)).raise_for_status()
    began, body = (
        time.monotonic(),
        disks.DEFAULT_WATCH | {"series": f"{name}.used", "horizon": "2d"},
    )
    watch = forerun.call("PUT", f"/v1/watches/{name}", json=body)
    while not forerun.call("GET", "/v1/alerts", params={"watch": watch["id"]})["items"]:
        time.sleep(0.05)
    seconds = time.monotonic() - began
    forerun.http.delete(f"/v1/watches/{name}").raise_for_status()
    return seconds


def series_a_second(forerun: Forerun, seconds: float) -> float:
    with first_check(forerun):
        began, before = time.monotonic(), forerun.call("GET", LARGE)["checked_count"]
        time.sleep(seconds)
        checked = forerun.call("GET", LARGE)["checked_count"] - before
        return float(checked / (time.monotonic() - began))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--disks", type=int, default=10_000)
    parser.add_argument("--seconds", type=float, default=30, help="of counting, for each row")
    parser.add_argument("--postgres", help="A server on which a scratch database may be made.")
    options = parser.parse_args()
    with ExitStack() as stack:
        url = stack.enter_context(scratch_database(options.postgres)) if options.postgres else ""
        forerun = stack.enter_context(serving(url))
        disks.store(forerun, options.disks)
        with first_check(forerun):
            waits = [seconds_to_alert(forerun, trial) for trial in range(TRIALS)]
        one = series_a_second(forerun, options.seconds)
        with another_worker(forerun):
            two = series_a_second(forerun, options.seconds)
    print_table(
        [f"Beside {options.disks:,} disks", "Median, s", "Longest, s"],
        [[f"A new watch's alert, {TRIALS} times", median(waits), max(waits)]],
    )
    print_table(
        ["Workers", "Series checked a second", "Times one worker"],
        [[1, round(one), 1.0], [2, round(two), two / one]],
    )
    exit_if_failed(
        ["a small watch's alert was late"] * (max(waits) > MOST_SECONDS)
        + ["a second worker added too little"] * (two / one < LEAST_GAIN)
    )


if __name__ == "__main__":
    main()
