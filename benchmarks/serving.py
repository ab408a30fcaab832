"""A Forerun of the benchmark's own, on loopback, used through its API."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil


@dataclass(frozen=True)
class Forerun:
    http: httpx.Client
    pid: int
    port: int
    environment: dict[str, str]

    def call(self, method: str, path: str, **options: Any) -> Any:
        reply = self.http.request(method, path, **options)
        if reply.is_error:
            raise SystemExit(f"{method} {path}: {reply.text}")
        return reply.json()

    def finish(self, run: dict[str, Any]) -> dict[str, Any]:
        while run["status"] in ("queued", "running"):
            run = self.call("GET", f"/v1/runs/{run['id']}", params={"wait": 60})
        if run["status"] != "succeeded":
            raise SystemExit(f"The run for {run['model']} {run['status']}: {run['error']}")
        return run

    def peak_megabytes(self) -> tuple[float, float]:
        """The most resident memory so far of the API, and of all that it started. Linux only."""

        def peak(process: psutil.Process) -> float:
            status = Path(f"/proc/{process.pid}/status").read_text()
            return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

        api = psutil.Process(self.pid)
        return peak(api), sum(map(peak, api.children(recursive=True)))

    def train(self, **request: Any) -> tuple[dict[str, Any], float]:
        """The finished run, and the seconds from the request to its end."""
        began = time.perf_counter()
        run = self.finish(self.call("POST", "/v1/runs", json=request))
        return run, time.perf_counter() - began


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(
    database_url: str = "", worker: bool = True, checkout: Path | None = None
) -> Iterator[Forerun]:
    """`forerun serve`, by default on an empty SQLite store, with its worker warm.

    With a `checkout`, its source is run in place of the installed one.
    """
    port = free_port()
    own = {key: value for key, value in os.environ.items() if not key.startswith("FORERUN_")}
    own |= {"FORERUN_LOG_LEVEL": "warning", "FORERUN_DATABASE_URL": database_url}
    own["FORERUN_PRETRAINED"] = os.environ.get("FORERUN_PRETRAINED", "")
    if checkout:
        roots = (checkout.resolve() / root for root in ("app", "models", "alembic"))
        own["PYTHONPATH"] = os.pathsep.join(map(str, roots))
    with (
        tempfile.TemporaryDirectory() as folder,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as http,
        subprocess.Popen(
            [sys.executable, "-m", "forerun", "serve", "--port", str(port), "--data-dir", folder]
            + ([] if worker else ["--no-worker"]),
            env=own,
        ) as process,
    ):
        try:
            for _ in range(1_500):
                with suppress(httpx.TransportError):
                    if http.get("/readyz").json().get("workers") == worker:
                        break
                if process.poll() is not None:
                    raise SystemExit("The service ended as it started.")
                time.sleep(0.2)
            else:
                raise SystemExit("The service did not start.")
            yield Forerun(http, process.pid, port, own | {"FORERUN_DATA_DIR": folder})
        finally:
            process.terminate()
