"""Line protocol into Forerun and into InfluxDB 1, and forecasts while it flows.

python benchmarks/ingest.py [--influxd PATH] [--postgres postgresql://user@host/database]
"""

import argparse
import http.client
import json
import multiprocessing
import statistics
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import psycopg
import sqlalchemy as sa

from serving import Forerun, free_port, serving

SERIES, BATCH, BATCHES, ROUNDS = 100, 5_000, 40, 5
FORECASTS_PER_SECOND = 100
HOSTS, FIELDS = 1_000, 46


def make_batches(turn: int) -> list[bytes]:
    """New points, one a line, each series once a second."""
    values = np.random.default_rng(turn).normal(20, 5, BATCHES * BATCH).round(3).tolist()
    first = 1_767_225_600 + turn * len(values) // SERIES
    lines = [
        f"plant,sensor=s{n % SERIES} value={value} {first + n // SERIES}000000000"
        for n, value in enumerate(values)
    ]
    return ["\n".join(lines[at : at + BATCH]).encode() for at in range(0, len(lines), BATCH)]


def telegraf_batch(name: str, hosts: int, fields: int, turn: int) -> bytes:
    """Always `HOSTS * FIELDS` points, so fewer series have more moments each."""
    moments = HOSTS * FIELDS // (hosts * fields)
    values = np.random.default_rng(turn).normal(20, 5, (moments, hosts, fields)).round(3).tolist()
    return "\n".join(
        f"{name},host=h{host},site=north "
        + ",".join(f"field_{field}={value}" for field, value in enumerate(row))
        + f" {1_767_225_600 + turn * moments + moment}000000000"
        for moment, rows in enumerate(values)
        for host, row in enumerate(rows)
    ).encode()


def post(connection: http.client.HTTPConnection, path: str, body: bytes, status: int) -> bytes:
    connection.request("POST", path, body, {"Content-Type": "application/json"})
    reply = connection.getresponse()
    text = reply.read()
    if reply.status != status:
        raise SystemExit(f"{path} on port {connection.port}: {reply.status} {text!r}")
    return text


def connect(port: int) -> closing[http.client.HTTPConnection]:
    return closing(http.client.HTTPConnection("127.0.0.1", port))


def rate(port: int, batches: list[bytes], senders: int = 1) -> float:
    """Acknowledged points a second."""

    def send(own: list[bytes]) -> None:
        with connect(port) as connection:
            for batch in own:
                post(connection, "/write?db=bench", batch, 204)

    began = time.perf_counter()
    with ThreadPoolExecutor(senders) as pool:
        list(pool.map(send, [batches[n::senders] for n in range(senders)]))
    return len(batches) * BATCH / (time.perf_counter() - began)


def wide_batches(port: int) -> list[str]:
    """Seconds for one batch: of 100 known series, and of 46,000 new and known ones."""
    seconds = []
    with connect(port) as connection:
        post(connection, "/write?db=bench", telegraf_batch("few", 50, 2, 0), 204)
        for turn in range(1, ROUNDS + 1):
            for batch in (
                telegraf_batch("few", 50, 2, turn),
                telegraf_batch(f"many{turn}", HOSTS, FIELDS, 0),
                telegraf_batch(f"many{turn}", HOSTS, FIELDS, 1),
            ):
                began = time.perf_counter()
                post(connection, "/write?db=bench", batch, 204)
                seconds.append(time.perf_counter() - began)
    few, *many = np.reshape(seconds, (ROUNDS, 3)).T
    cells = (f"{np.median(own):.2f} s, {np.median(own / few):.1f}×" for own in many)
    return [f"{np.median(few):.3f} s", *cells]


@contextmanager
def influxdb(program: str) -> Iterator[int]:
    """InfluxDB with its defaults, which sync the log before each reply."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "conf").write_text(
            f'reporting-disabled = true\nbind-address = "127.0.0.1:{free_port()}"\n'
            '[meta]\ndir = "meta"\n[data]\ndir = "data"\nwal-dir = "wal"\nwal-fsync-delay = "0s"\n'
            f'[http]\nbind-address = "127.0.0.1:{port}"\nlog-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([program, "-config", "conf"], cwd=folder, **quiet) as process:
            try:
                for _ in range(100):
                    time.sleep(0.2)
                    with suppress(OSError), connect(port) as connection:
                        post(connection, "/query?q=CREATE+DATABASE+bench", b"", 200)
                        break
                yield port
            finally:
                process.terminate()


@contextmanager
def scratch_database(url: str) -> Iterator[str]:
    name = f"forerun_bench_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield sa.make_url(url).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def flood(port: int, turns: range) -> None:
    batches = [batch for turn in turns for batch in make_batches(turn)]
    with connect(port) as connection:
        post(connection, "/write", b"started v=1", 204)
    rate(port, batches)


def forecast_delays(forerun: Forerun) -> list[str]:
    """Median and 99th percentile of a 24-step forecast, idle and beside one flat-out sender."""
    values = np.sin(np.arange(2_000) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.2, 2_000)
    forerun.call("POST", "/v1/points", json={"series": "wave", "values": values.tolist()})
    forerun.train(model="m", series="wave", horizon=24, strategy="linear")
    body = json.dumps({"model": "m"}).encode()

    def ask(connection: http.client.HTTPConnection) -> float:
        time.sleep(1 / FORECASTS_PER_SECOND)
        began = time.perf_counter()
        post(connection, "/v1/forecasts", body, 200)
        return 1e3 * (time.perf_counter() - began)

    with connect(forerun.port) as connection:
        idle = [ask(connection) for _ in range(1_001)][1:]
    turns = range(2 * ROUNDS, 2 * ROUNDS + 15)
    sender = multiprocessing.get_context("spawn").Process(target=flood, args=(forerun.port, turns))
    sender.start()
    while not forerun.call("GET", "/v1/series", params={"name": "started.v"})["items"]:
        time.sleep(0.05)
    loaded = []
    with connect(forerun.port) as connection:
        while sender.is_alive():
            loaded.append(ask(connection))
    if sender.exitcode:
        raise SystemExit("The sender failed.")
    return [f"{np.median(ms):.1f} and {np.quantile(ms, 0.99):.1f} ms" for ms in (idle, loaded)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--influxd", default="influxd")
    parser.add_argument("--postgres", help="A server on which a scratch database may be made.")
    options = parser.parse_args()
    with ExitStack() as stack:
        ours = {"Forerun, SQLite": stack.enter_context(serving())}
        if options.postgres:
            url = stack.enter_context(scratch_database(options.postgres))
            ours["Forerun, Postgres"] = stack.enter_context(serving(database_url=url))
        ports = {"InfluxDB": stack.enter_context(influxdb(options.influxd))}
        ports |= {name: forerun.port for name, forerun in ours.items()}
        rates: dict[tuple[str, int], list[float]] = {}
        for turn in range(2 * ROUNDS):
            batches, senders = make_batches(turn), (1, 4)[turn % 2]
            for name, port in ports.items():
                rates.setdefault((name, senders), []).append(rate(port, batches, senders))
        print("| | One sender | Four senders | Forecast p50 and p99, idle | Beside one sender |")
        print("|---|---|---|---|---|")
        for name in ports:
            cells = []
            for senders in (1, 4):
                own, theirs = rates[name, senders], rates["InfluxDB", senders]
                ratio = statistics.median(a / b for a, b in zip(own, theirs, strict=True))
                cells.append(f"{statistics.median(own):,.0f} points/s, {ratio:.2f}×")
            if name in ours:
                items = ours[name].call("GET", "/v1/series")["items"]
                if sum(item["points"] for item in items) != 2 * ROUNDS * BATCHES * BATCH:
                    raise SystemExit(f"{name} does not hold every point.")
            cells += forecast_delays(ours[name]) if name in ours else ["", ""]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
        print("\n| 46,000 points | 100 series | 46,000 new series | 46,000 known series |")
        print("|---|---|---|---|")
        for name, port in ports.items():
            print(f"| {name} | {' | '.join(wide_batches(port))} |", flush=True)


if __name__ == "__main__":
    main()
