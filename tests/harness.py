"""Real Forerun processes on real stores, for tests."""

import os
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import psutil
import psycopg
import pytest
import sqlalchemy as sa

from forerun.base.settings import Settings
from forking import ForkedCommand
from signals import stamps

POSTGRES = os.environ.get("FORERUN_TEST_POSTGRES")
_NO_POSTGRES = pytest.mark.skipif(not POSTGRES, reason="FORERUN_TEST_POSTGRES is not set")
BACKENDS = ["sqlite", pytest.param("postgres", marks=_NO_POSTGRES)]
# A run that only a cancel or its time budget ends.
ENDLESS = {"strategy": "mo_lstm", "params": {"epochs": 100_000, "patience": None}}


@dataclass(frozen=True)
class Store:
    folder: Path
    url: str | None

    def settings(self):
        return Settings(data_dir=self.folder / "data", database_url=self.url)

    def environment(self, **settings):
        own = {key: value for key, value in os.environ.items() if not key.startswith("FORERUN_")}
        settings = {
            "data_dir": self.folder / "data",
            "database_url": self.url or "",
            "drain_seconds": 0,
            **settings,
        }
        return own | {f"FORERUN_{key.upper()}": str(value) for key, value in settings.items()}

    def execute(self, statement, **values):
        with sa.create_engine(self.settings().store_url(), poolclass=sa.NullPool).begin() as c:
            result = c.execute(sa.text(statement), values)
            return result.all() if result.returns_rows else None


@contextmanager
def new_store(backend, folder):
    if backend == "sqlite":
        yield Store(folder, None)
        return
    database = f"forerun_test_{uuid.uuid4().hex}"
    with psycopg.connect(POSTGRES, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {database}")
        try:
            url = sa.make_url(POSTGRES).set(database=database)
            yield Store(folder, url.render_as_string(hide_password=False))
        finally:
            admin.execute(f"DROP DATABASE {database} WITH (FORCE)")


def forerun(store, *arguments, text="", **settings):
    """Run a command that ends by itself, with `text` as its standard input."""
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder, name) for name in ("stdin", "stdout", "stderr"))
        stdin.write_bytes(text if isinstance(text, bytes) else text.encode())
        environment = store.environment(**settings)
        command = ForkedCommand(arguments, environment, store.folder, stdout, stderr, stdin)
        try:
            code = command.wait(240)
        finally:
            command.kill()
        return subprocess.CompletedProcess(arguments, code, stdout.read_text(), stderr.read_text())


def eventually(condition, seconds=120):
    """The first true result of `condition`. The limit is there to end a hang, not to time it."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "the condition never came true"
        # Ask less often as the wait grows, since asking takes CPU from what is waited for.
        time.sleep(min(0.02 + waited / 20, 0.2))
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Process:
    """A `forerun` command that is stopped, with all that it started, at the end of a block.

    `executable` is an installed `forerun` to run in place of the checkout's.
    """

    def __init__(self, store, *arguments, executable=None, **settings):
        self.store = store
        self.log = store.folder / f"{arguments[0]}-{uuid.uuid4().hex[:6]}.log"
        options = {"env": store.environment(**settings), "cwd": store.folder}
        with self.log.open("w") as log:
            if executable:
                command = [executable, *arguments]
                self.process = subprocess.Popen(command, **options, stdout=log, stderr=log)
            else:
                self.process = ForkedCommand(arguments, **options, stdout=self.log, stderr=self.log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        descendants = self.descendants()
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(20)
        for process in (self.process, *descendants):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        print(self.log.read_text())

    def descendants(self):
        if self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def trainer(self):
        """The process that trains."""
        alive = (process for process in self.descendants() if not is_gone(process))
        return next(process for process in alive if "spawn_main" in " ".join(process.cmdline()))


class Service(Process):
    def __init__(self, store, *flags, subcommand="serve", **options):
        self.port = free_port()
        super().__init__(store, subcommand, "--port", str(self.port), *flags, **options)
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", timeout=150, trust_env=False
        )

    def __enter__(self):
        try:
            eventually(self._answers)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError):
            return self.http.get("/healthz").is_success

    def listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def wait_for_workers(self, count):
        eventually(lambda: self.call("GET", "/readyz")["workers"] == count, 240)

    def call(self, method, path, json=None, **params):
        reply = self.http.request(method, path, json=json, params=params or None)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def send(self, series, values, times="hourly"):
        values = [None if value is None or np.isnan(value) else float(value) for value in values]
        times = stamps(len(values)) if times == "hourly" else times
        return self.call("POST", "/v1/points", {"series": series, "times": times, "values": values})

    def series(self, name):
        found = self.call("GET", "/v1/series", name=name)["items"]
        return found[0] if found else None

    def stored(self, name, **query):
        """Each reading by its time. Empty if there is no such series."""
        if self.series(name) is None:
            return {}
        page = self.call("GET", "/v1/points", series=name, **query)
        return dict(zip(page["times"], page["values"], strict=True))

    def start(self, name, **fields):
        """A run of the model `name` on the series `name`."""
        body = {"model": name, "series": name, "horizon": 6, "strategy": "linear", **fields}
        return self.call("POST", "/v1/runs", body)

    def run(self, run, wait=0):
        return self.call("GET", f"/v1/runs/{run['id']}", wait=wait)

    def train(self, name, **fields):
        run = self.run(self.start(name, **fields), wait=140)
        assert run["status"] == "succeeded", run
        return run

    def start_endless(self, name, **fields):
        """A run that is training by the time this returns."""
        run = self.start(name, **{**ENDLESS, "time_budget": 600, **fields})
        eventually(lambda: self.call("GET", f"/v1/runs/{run['id']}/metrics")["items"])
        return run

    def forecast(self, name, **fields):
        return self.call("POST", "/v1/forecasts", {"model": name, **fields})

    def artifact(self, name, version=1):
        reply = self.http.get(f"/v1/models/{name}/versions/{version}/artifact")
        return reply.raise_for_status().content


def assert_problem(reply, status, *words):
    """The reply is a problem document with this status, whose detail has all the words."""
    assert (reply.status_code, reply.headers["content-type"]) == (
        status,
        "application/problem+json",
    ), reply.text
    body = reply.json()
    assert body["status"] == status
    assert body["title"]
    for word in words:
        assert word in body["detail"]
