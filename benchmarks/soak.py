"""SIGKILL the API and the workers at random moments, under writes, runs and watches.

    python benchmarks/soak.py [--kills 200] [--postgres postgresql://user@host/database]

Everything runs on this machine, on loopback. It exits with 1 if anything was lost or doubled.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import httpx
import numpy as np

from ingest import scratch_database
from serving import free_port
from suite import exit_if_failed, print_table

WRITERS, BATCH, TANKS, HISTORY, LIMIT = 3, 50, 6, 200, 50
# In seconds: the longest pause between two kills, and the time that is left for work to end.
LONGEST_PAUSE, SETTLING = 4, 240
# Series that are always over the limit. They make a tick of several parts, each with a tank.
FULL = 150
ACTIVE = ("queued", "running")


class Plant:
    """An API and two workers, each of which is started again as soon as it is killed."""

    def __init__(self, database_url: str, folder: str, receiver: int) -> None:
        port = free_port()
        own = {key: value for key, value in os.environ.items() if not key.startswith("FORERUN_")}
        self._environment = own | {
            "FORERUN_DATABASE_URL": database_url,
            "FORERUN_DATA_DIR": folder,
            "FORERUN_PORT": str(port),
            "FORERUN_LOG_LEVEL": "error",
            "FORERUN_PRETRAINED": "none",
            "FORERUN_WEBHOOK_HOSTS": f"127.0.0.1:{receiver}",
            # A run would otherwise wait long for a dead worker, and fail by design after three.
            "FORERUN_WORKER_TIMEOUT": "5",
            "FORERUN_MAX_RECOVERIES": "100",
        }
        self._commands = [["serve", "--no-worker"], ["worker"], ["worker"]]
        self._processes = [self._start(part) for part in range(3)]
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)

    def _start(self, part: int) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "forerun", *self._commands[part]]
        return subprocess.Popen(command, env=self._environment)

    def kill(self, part: int) -> None:
        if (code := self._processes[part].poll()) is not None:
            raise SystemExit(f"`forerun {self._commands[part][0]}` ended by itself, with {code}.")
        self._processes[part].kill()
        self._processes[part].wait()
        self._processes[part] = self._start(part)

    def close(self) -> None:
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            process.wait()

    def attempt(self, method: str, path: str, **options: Any) -> httpx.Response | None:
        """None if the request was not acknowledged."""
        with suppress(httpx.TransportError):
            reply = self.http.request(method, path, **options)
            if reply.is_success:
                return reply
            if reply.status_code != 503:
                raise RuntimeError(f"{method} {path}: {reply.text}")
        return None

    def call(self, method: str, path: str, **options: Any) -> Any:
        """Sent until it is acknowledged, so it must be safe to repeat."""
        for _ in range(5 * SETTLING):
            if reply := self.attempt(method, path, **options):
                return reply.json()
            time.sleep(0.2)
        raise RuntimeError(f"{method} {path} was never answered.")

    def listed(self, path: str) -> Iterator[dict[str, Any]]:
        query: dict[str, Any] = {}
        while True:
            page = self.call("GET", path, params=query)
            yield from page["items"]
            if page["next"] is None:
                return
            query = {"cursor": page["next"]}


@contextmanager
def receiving(events: list[dict[str, Any]]) -> Iterator[int]:
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            # A worker may be killed in the middle of its request.
            with suppress(ValueError, OSError):
                event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["data"]
                events.append(event | {"message_id": self.headers["webhook-id"]})
                self.send_response(204)
                self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def write(plant: Plant, stop: threading.Event, name: str) -> Counter[str]:
    """Numbered batches, none of which is sent twice. A point's value is its batch's number."""
    acknowledged = []
    for batch in itertools.count():
        if stop.wait(0.1):
            break
        lines = (f"load {name}={batch} {batch * BATCH + n}" for n in range(BATCH))
        if plant.attempt("POST", "/write?precision=s", content="\n".join(lines)):
            acknowledged.append(batch)
    page = plant.call("GET", "/v1/points", params={"series": f"load.{name}", "limit": 10**6})
    stored = Counter(page["values"])
    return Counter(
        {
            "Points acknowledged": BATCH * len(acknowledged),
            "Points lost": sum(BATCH - stored[batch] for batch in acknowledged),
            "Batches stored in part": sum(count != BATCH for count in stored.values()),
        }
    )


def train(plant: Plant, stop: threading.Event) -> Counter[str]:
    """Runs, two at a time, each for a model of its own."""
    accepted: dict[str, str] = {}

    def statuses() -> list[str]:
        found = {run["id"]: run["status"] for run in plant.listed("/v1/runs")}
        return [found.get(run_id, "missing") for run_id in accepted.values()]

    for number in itertools.count():
        if stop.wait(1):
            break
        body = {"model": f"m{number}", "series": "wave", "horizon": 3, "strategy": "linear"}
        has_room = sum(status in ACTIVE for status in statuses()) < 2
        if has_room and (reply := plant.attempt("POST", "/v1/runs", json=body)):
            accepted[f"m{number}"] = reply.json()["id"]
    settle(lambda: not set(statuses()) & set(ACTIVE))
    versions = {
        model["name"]: len(plant.call("GET", f"/v1/models/{model['name']}")["versions"])
        for model in plant.listed("/v1/models")
    }
    outcomes = zip(accepted, statuses(), strict=True)
    return Counter(
        {
            "Runs accepted": len(accepted),
            "Runs lost": sum(s != "succeeded" or name not in versions for name, s in outcomes),
            "Runs published twice": sum(count > 1 for count in versions.values()),
        }
    )


def cross(
    plant: Plant, stop: threading.Event, name: str, events: list[dict[str, Any]]
) -> Counter[str]:
    """One reading over the limit, and then ordinary ones until its alert has come and gone."""
    random, crossings, deadline = np.random.default_rng(list(name.encode())), 0, np.inf

    def ended() -> int:
        own = (e for e in events if (e["series"], e["kind"]) == (name, "limit"))
        return len({event["id"] for event in own if event["resolved"]})

    for sample in itertools.count(HISTORY, 5):
        values = random.normal(size=5)
        if stop.is_set():
            deadline = min(deadline, time.monotonic() + SETTLING)
            if ended() >= crossings or time.monotonic() > deadline:
                break
        elif ended() >= crossings and sample > HISTORY + 50:
            values[0], crossings = 2 * LIMIT, crossings + 1
        body = {"series": name, "times": [*range(sample, sample + 5)], "values": values.tolist()}
        plant.call("POST", "/v1/points", json=body)
        time.sleep(1)
    alerts = sum(
        (own["series"], own["kind"]) == (name, "limit") for own in plant.listed("/v1/alerts")
    )
    return Counter(
        {
            "Crossings": crossings,
            "Crossings with no alert": max(crossings - ended(), 0),
            "Alerts doubled": max(alerts - crossings, 0),
        }
    )


def overflow(plant: Plant, stop: threading.Event) -> Counter[str]:
    """Send the full series new readings. Each must have one alert from first to last."""
    random = np.random.default_rng(0)
    for sample in itertools.count(HISTORY):
        if stop.wait(1):
            break
        for number in random.choice(FULL, 10, replace=False):
            body = {
                "series": f"full{number}",
                "times": [sample],
                "values": [2 * LIMIT + random.normal()],
            }
            plant.call("POST", "/v1/points", json=body)
    found = Counter(own["series"] for own in plant.listed("/v1/alerts") if own["kind"] == "limit")
    counts = [found[f"full{number}"] for number in range(FULL)]
    return Counter(
        {"Crossings with no alert": counts.count(0), "Alerts doubled": sum(n > 1 for n in counts)}
    )


def count_deliveries(plant: Plant, events: list[dict[str, Any]]) -> Counter[str]:
    """Each stored alert must have arrived as firing, and then as resolved if it is."""
    alerts = list(plant.listed("/v1/alerts"))

    def undelivered() -> int:
        arrived = defaultdict[int, list[str]](list)
        for event in events:
            arrived[event["id"]].append(event["status"])
        return sum(
            arrived[alert["id"]][:1] != ["firing"] or alert["status"] not in arrived[alert["id"]]
            for alert in alerts
        )

    settle(lambda: not undelivered())
    # A message may arrive again after a kill, but only under its own id, by which it is known.
    ids = Counter(
        (status, alert)
        for status, alert, _ in {(e["status"], e["id"], e["message_id"]) for e in events}
    )
    doubled = sum(count > 1 for count in ids.values())
    return Counter(
        {"Alerts stored": len(alerts), "Alerts lost": undelivered(), "Alerts doubled": doubled}
    )


def settle(is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + SETTLING
    while not is_done() and time.monotonic() < deadline:
        time.sleep(1)


def start_watch(plant: Plant, tanks: list[str], receiver: int) -> None:
    watched = [f"full{number}" for number in range(FULL)]
    for place, tank in enumerate(tanks):
        watched.insert(place * FULL // TANKS, tank)
    for seed, name in enumerate(["wave", *watched]):
        level = 2 * LIMIT * name.startswith("full")
        values = np.random.default_rng(seed).normal(level, size=HISTORY).tolist()
        body = {"series": name, "times": [*range(HISTORY)], "values": values}
        plant.call("POST", "/v1/points", json=body)
    training = {"model": "tank", "series": "wave", "horizon": 3, "strategy": "linear"}
    run = plant.call("POST", "/v1/runs", json=training)
    settle(lambda: plant.call("GET", f"/v1/runs/{run['id']}")["status"] not in ACTIVE)
    watch = {"model": "tank", "series": watched, "every": "1s", "limits": [{"above": LIMIT}]}
    watch |= {"retrain": False, "webhook": f"http://127.0.0.1:{receiver}/"}
    path = f"/v1/watches/{plant.call('POST', '/v1/watches', json=watch)['id']}"
    settle(lambda: plant.call("GET", path)["status"] == "ok")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--postgres", help="A server on which a scratch database may be made.")
    options = parser.parse_args()
    random, stop = np.random.default_rng(options.seed), threading.Event()
    events: list[dict[str, Any]] = []
    tanks, counts = [f"tank{n}" for n in range(TANKS)], Counter[str]()
    with ExitStack() as stack:
        url = stack.enter_context(scratch_database(options.postgres)) if options.postgres else ""
        receiver = stack.enter_context(receiving(events))
        plant = Plant(url, stack.enter_context(tempfile.TemporaryDirectory()), receiver)
        stack.callback(plant.close)
        start_watch(plant, tanks, receiver)
        pool = stack.enter_context(ThreadPoolExecutor(WRITERS + TANKS + 2))
        stack.callback(stop.set)
        clients = [pool.submit(write, plant, stop, f"w{n}") for n in range(WRITERS)]
        clients += [pool.submit(train, plant, stop), pool.submit(overflow, plant, stop)]
        clients += [pool.submit(cross, plant, stop, name, events) for name in tanks]
        for part in random.choice(3, options.kills, p=[0.5, 0.25, 0.25]):
            # Most kills wait for the API, or on a slow machine it would never get to serve.
            if random.random() < 0.8:
                plant.call("GET", "/healthz")
            time.sleep(random.uniform(0, LONGEST_PAUSE))
            plant.kill(part)
            counts["Kills of a worker" if part else "Kills of the API"] += 1
        stop.set()
        for client in clients:
            counts.update(client.result())
        counts.update(count_deliveries(plant, events))
    print_table(["", "Count"], [[name, f"{count:,}"] for name, count in counts.items()])
    work = ("Points acknowledged", "Runs accepted", "Crossings", "Alerts stored")
    faults = [name for name in counts if name not in work and not name.startswith("Kills")]
    exit_if_failed(
        [name for name in faults if counts[name]] + [name for name in work if not counts[name]]
    )


if __name__ == "__main__":
    main()
