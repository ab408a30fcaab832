import re
import subprocess
import sys
from pathlib import Path

import pytest

from harness import Process, Service
from signals import wave

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"
# The first two would wait for a worker, and the others would spoil the later cases.
LAST = "^(get_run|get_backtest|delete_model|delete_series|retract_points)$"


@pytest.mark.slow
def test_generated_requests_get_no_500_and_no_reply_outside_the_schema(store):
    with Service(store, "--no-worker", max_queued=10**6) as service:
        service.send("oil", wave(200))
        with Process(store, "worker"):
            service.train("oil")
        for choice in ("--exclude-operation-id-regex", "--include-operation-id-regex"):
            ended = subprocess.run(
                [
                    Path(sys.executable).with_name("schemathesis"),
                    *("run", str(service.http.base_url.join("/openapi.json")), choice, LAST),
                    *("--checks", f"{CHECKS},response_schema_conformance", "--seed", "1"),
                    *("--phases", "examples,coverage,fuzzing", "--max-examples", "10"),
                    *("--generation-database", "none", "--suppress-health-check", "all"),
                ],
                cwd=store.folder,
                env=store.environment() | {"NO_PROXY": "*"},
                capture_output=True,
                text=True,
            )
            assert ended.returncode == 0, ended.stdout[-8_000:] + ended.stderr
            assert re.search(r"Tested: [1-9]", ended.stdout), ended.stdout[-1_500:]
            print(ended.stdout[-1_500:])
            for table in ("runs", "backtests"):
                store.execute(f"UPDATE {table} SET status = 'cancelled' WHERE status = 'queued'")
