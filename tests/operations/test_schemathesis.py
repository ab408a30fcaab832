import subprocess
import sys
from pathlib import Path

from harness import Process, Service
from signals import wave


def test_generated_requests_get_no_500_and_no_reply_outside_the_schema(store):
    with Service(store, "--no-worker", max_queued=10**6) as service:
        service.send("oil", wave(200))
        with Process(store, "worker"):
            service.train("oil")
        checks = "not_a_server_error,status_code_conformance,content_type_conformance"
        ended = subprocess.run(
            [
                Path(sys.executable).with_name("schemathesis"),
                *("run", str(service.http.base_url.join("/openapi.json"))),
                *("--checks", f"{checks},response_schema_conformance"),
                *("--phases", "examples,coverage,fuzzing", "--max-examples", "10", "--seed", "1"),
                *("--generation-database", "none", "--suppress-health-check", "all"),
                # These wait for a worker, and there is none. A delete would spoil the later cases.
                *("--exclude-path-regex", r"^/v1/(runs|backtests)/\{id\}$"),
                *("--exclude-operation-id-regex", "delete_model|delete_series|retract_points"),
            ],
            cwd=store.folder,
            env=store.environment() | {"NO_PROXY": "*"},
            capture_output=True,
            text=True,
        )
    assert ended.returncode == 0, ended.stdout[-8_000:] + ended.stderr
