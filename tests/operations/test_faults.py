"""Pulling the plug on each part, with real processes and a real full disk."""

import threading
from contextlib import ExitStack, contextmanager, suppress

import httpx
import pytest

from harness import BACKENDS, Process, Service, Store, eventually, is_gone
from peers import own_postgres, small_disk
from signals import wave

pytestmark = pytest.mark.slow
POINTS = 200


@contextmanager
def writers(service, count=4):
    """Clients that each write numbered batches to a series of their own. Gives the status of every
    reply, and for each series the batches that were acknowledged."""
    statuses, acknowledged, stop = [], {f"load.w{n}": [] for n in range(count)}, threading.Event()

    def write(name):
        with httpx.Client(base_url=service.http.base_url, timeout=60, trust_env=False) as http:
            for batch in range(5_000):
                if stop.wait(0.01):
                    return
                times = range(batch * POINTS, (batch + 1) * POINTS)
                body = "\n".join(f"load {name[5:]}={batch} {time}" for time in times)
                with suppress(httpx.TransportError):
                    reply = http.post("/write?precision=s", content=body)
                    statuses.append((reply.status_code, reply.headers.get("retry-after")))
                    acknowledged[name] += [batch] * (reply.status_code == 204)

    threads = [threading.Thread(target=write, args=(name,)) for name in acknowledged]
    for thread in threads:
        thread.start()
    try:
        yield statuses, acknowledged
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def more(statuses, status, count=10):
    start = len(statuses)
    eventually(lambda: sum(code == status for code, _ in statuses[start:]) >= count)


def assert_all_there(service, acknowledged):
    """Every acknowledged batch is whole, and no other is there in part."""
    for name, batches in acknowledged.items():
        values = list(service.stored(name, limit=1_000_000).values())
        assert set(values) >= set(batches) != set()
        assert len(values) == POINTS * len(set(values)) == service.series(name)["points"]


def test_every_acknowledged_point_outlives_a_killed_api(store):
    with Service(store, "--no-worker") as service, writers(service) as (statuses, acknowledged):
        eventually(lambda: all(len(batches) > 10 for batches in acknowledged.values()))
        service.process.kill()
    assert {code for code, _ in statuses} <= {204, 503}
    with Service(store, "--no-worker") as service:
        assert_all_there(service, acknowledged)


def test_sigterm_finishes_the_requests_and_the_run_in_hand(store):
    with Service(store, drain_seconds=100) as service:
        service.send("s", wave(300))
        service.start_endless("s", time_budget=4)
        begun, go_on = threading.Event(), threading.Event()

        def slowly():
            yield b"slow v=1 1\n"
            begun.set()
            go_on.wait()
            yield b"slow v=2 2\n"

        def stop():
            begun.wait()
            service.call("GET", "/healthz")
            service.process.terminate()
            eventually(lambda: not service.listens())
            go_on.set()

        threading.Thread(target=stop).start()
        assert service.http.post("/write", content=slowly()).status_code == 204
        assert service.process.wait(100) == 0
    assert store.execute("SELECT status, version FROM runs") == [("succeeded", 1)]
    assert store.execute("SELECT points FROM series WHERE name = 'slow.v'") == [(2,)]


def test_another_worker_finishes_the_run_of_a_killed_one(store):
    with ExitStack() as stack:
        service = stack.enter_context(Service(store, "--no-worker"))
        first = stack.enter_context(Process(store, "worker", worker_timeout=2))
        service.send("s", wave(300))
        run = service.start_endless("s", time_budget=3)
        family = first.descendants()
        assert first.trainer() in family
        first.process.kill()
        stack.enter_context(Process(store, "worker", worker_timeout=2))
        eventually(lambda: all(map(is_gone, family)))
        assert service.run(run, wait=140)["status"] == "succeeded"
        assert len(service.call("GET", "/v1/models/s")["versions"]) == 1


def test_a_run_that_keeps_killing_its_worker_fails_with_the_reason(store):
    with Service(store, worker_timeout=1, max_recoveries=1) as service:
        service.send("s", wave(300))
        run, starts = service.start_endless("s"), []
        while (state := service.run(run, wait=0.1))["status"] != "failed":
            if state["started"] not in starts:
                starts.append(state["started"])
                service.trainer().parent().kill()
        assert (len(starts), "Workers stopped" in state["error"]) == (2, True)
        assert service.call("GET", "/v1/models")["items"] == []


def through_an_outage(service, begin, end):
    """Writes get 503s and then go on, and a run that was training is stored, with no restart."""
    service.send("s", wave(300))
    run = service.start_endless("s", time_budget=3)
    trainer = service.trainer()
    with writers(service) as (statuses, acknowledged):
        more(statuses, 204)
        begin()
        more(statuses, 503)
        eventually(lambda: service.http.get("/readyz").status_code == 503)
        assert service.http.get("/healthz").is_success
        assert service.http.get("/metrics").is_success
        eventually(
            lambda: "A job waits" in service.log.read_text() or "made s" in service.log.read_text()
        )
        end()
        more(statuses, 204, 40)
    assert set(statuses) == {(204, None), (503, "2")}
    eventually(lambda: service.http.get("/readyz").is_success)
    assert_all_there(service, acknowledged)
    assert service.run(run, wait=140)["version"] == 1
    assert service.train("s")["version"] == 2
    assert service.trainer() == trainer


@pytest.mark.parametrize("backend", BACKENDS[1:])
def test_postgres_crashes_under_load(backend, tmp_path):
    with own_postgres() as server, Service(Store(tmp_path, server.url)) as service:
        through_an_outage(service, server.crash, server.start)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_disk_fills_under_load(backend, tmp_path):
    with ExitStack() as stack:
        disk = stack.enter_context(small_disk(200))
        if backend == "sqlite":
            store = Store(tmp_path, f"sqlite:///{disk}/forerun.db")
        else:
            store = Store(tmp_path, stack.enter_context(own_postgres(tablespace=disk)).url)

        def fill():
            with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
                while True:
                    ballast.write(bytes(2**20))

        through_an_outage(stack.enter_context(Service(store)), fill, (disk / "ballast").unlink)
