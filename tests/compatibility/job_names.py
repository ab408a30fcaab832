"""Start one job of each kind, and print the names under which DBOS holds them, as JSON.

    cd tests && python -m compatibility.job_names EMPTY_FOLDER

The real API and worker run in this process, on a copy of a released store. Only the training
process is replaced, by one that fails each job at once. DBOS is global, so this is a script.
"""

import gzip
import json
import os
import sys
import threading
import time
from pathlib import Path

from dbos import DBOS

from compatibility.in_process import request
from forerun import worker
from forerun.api import create_app
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.training.child import Failed

STORE = Path(__file__).parent / "releases" / "0.2.0" / "store.db.gz"


class FailingTrainer:
    def is_warm(self, _patience):
        return True

    def wait_until_warm(self):
        """It claims to have CUDA, so that the worker serves every queue."""
        return True

    def run(self, _job, _report):
        return Failed("Nothing is trained here.")


def wait_for(read):
    deadline = time.monotonic() + 90
    while not (found := read()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def start_jobs(call):
    """Returns the id of each job."""
    data = {"series": "Öl", "horizon": 3}
    run = {**data, "model": "new", "strategy": "naive"}
    call("POST", "points", {"series": "Öl", "times": ["2026-01-04T18:00:00Z"], "values": [20]})
    jobs = {
        "run": call("POST", "runs", run)["id"],
        "run on a GPU": call("POST", "runs", {**run, "device": "cuda"})["id"],
        "backtest": call("POST", "backtests", {**data, "strategies": ["naive"]})["id"],
        "update": call("POST", "models/ekf_dmlp/update")["id"],
    }
    call("DELETE", "points?series=watched&from=5&to=6")
    call("PATCH", "watches/1", {"paused": False, "retrain": True})
    return jobs | {"retraining": wait_for(lambda: call("GET", "watches/1")["last_run"])}


def names_of(job_id):
    [job] = wait_for(lambda: DBOS.list_workflows(workflow_ids=[job_id], status="SUCCESS"))
    steps = [step["function_name"] for step in DBOS.list_workflow_steps(job_id)]
    # DBOS also records calls of its own client as steps.
    steps = [name for name in steps if not name.startswith("DBOS")]
    return [job.application_name, job.app_version, job.queue_name, job.name, *steps]


def main(folder):
    (folder / "forerun.db").write_bytes(gzip.decompress(STORE.read_bytes()))
    settings = Settings(data_dir=folder, database_url=None, admin_key="admin")
    migrate(settings)
    worker.Trainer = FailingTrainer
    arguments = (settings, [], threading.Event())
    threading.Thread(target=worker.run_worker, args=arguments, daemon=True).start()
    app, headers = create_app(settings), {"Authorization": "Bearer admin"}

    def call(method, path, body=None):
        return request(app, method, f"/v1/{path}", json=body, headers=headers).json()

    jobs = start_jobs(call)
    others = [job for job in DBOS.list_workflows() if job.workflow_id not in jobs.values()]
    jobs["tick"] = others[0].workflow_id
    return {kind: names_of(job_id) for kind, job_id in jobs.items()}


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))), flush=True)
    # The worker's threads never end by themselves.
    os._exit(0)
