"""A first use, run inside the image by test-image.sh: serve, train, forecast and back up."""

import math
import os
import secrets
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

import httpx

assert os.getuid() == 10001
assert not os.access("/opt/forerun", os.W_OK)
with socket.create_server(("127.0.0.1", 0)) as probe:
    port = probe.getsockname()[1]
key = secrets.token_hex(16)
# The container shares the host's network here, so it listens on loopback alone.
os.environ |= {"FORERUN_HOST": "127.0.0.1", "FORERUN_PORT": str(port), "FORERUN_ADMIN_KEY": key}
os.environ["FORERUN_LOG_LEVEL"] = "warning"
http = httpx.Client(
    base_url=f"http://127.0.0.1:{port}",
    headers={"Authorization": f"Bearer {key}"},
    timeout=120,
    trust_env=False,
)


def call(method: str, path: str, **options: Any) -> Any:
    reply = http.request(method, path, **options)
    assert reply.is_success, reply.text
    return reply.json()


def oil(hour: int) -> float:
    return 60 + 5 * math.sin(hour * math.pi / 12)


with subprocess.Popen(["forerun", "serve"]) as service:
    try:
        while subprocess.run(["forerun", "health"], capture_output=True).returncode:
            assert service.poll() is None
            time.sleep(1)
        rows = "".join(f"{1_767_225_600 + 3_600 * hour},{oil(hour):.1f}\n" for hour in range(480))
        call("POST", "/v1/imports", content=f"time,oil\n{rows}")
        assert http.get("/").is_success
        # One strategy trains in PyTorch, and the other in kernels that Numba compiles.
        for strategy in ("mo_lstm", "ekf_dmlp"):
            body = {"model": strategy, "series": "oil", "horizon": 24, "strategy": strategy}
            run = call("POST", "/v1/runs", json=body)
            while run["status"] in ("queued", "running"):
                run = call("GET", f"/v1/runs/{run['id']}?wait=60")
            assert run["status"] == "succeeded", run
            values = call("POST", "/v1/forecasts", json={"model": strategy})["values"]
            error = max(abs(value - oil(480 + step)) for step, value in enumerate(values))
            assert error < 0.5, error
            print(f"{strategy}: largest error {error:.3f}")
        assert (
            len(call("POST", "/v1/forecasts", json={"series": "oil", "horizon": 6})["values"]) == 6
        )
        assert any(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc"))
        backup = "forerun backup /tmp/today.db >&2 && cat /tmp/today.db && rm /tmp/today.db"
        saved = subprocess.run(["sh", "-c", backup], check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["forerun", "restore", "-", "--replace"], input=saved, check=True)
        assert len(call("GET", "/v1/models")["items"]) == 2
    finally:
        service.terminate()
assert service.returncode == 0
print("The image works.")
