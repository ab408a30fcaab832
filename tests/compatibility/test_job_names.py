"""A job that a release left in the queue is picked up only if DBOS still knows it by its names."""

import json
import subprocess
import sys
from pathlib import Path

# The application, its version, the queue, the workflow, and then each step.
RELEASED = {
    "run": ["forerun", "jobs-1", "cpu", "train", "train_and_publish"],
    "run on a GPU": ["forerun", "jobs-1", "gpu", "train", "train_and_publish"],
    "update": ["forerun", "jobs-1", "cpu", "train", "train_and_publish"],
    "retraining": ["forerun", "jobs-1", "cpu", "train", "train_and_publish"],
    "backtest": ["forerun", "jobs-1", "cpu", "backtest", "backtest_and_publish"],
    "tick": ["forerun", "jobs-1", "watches", "tick_watches"],
}


def test_each_kind_of_job_runs_under_its_released_names(tmp_path):
    command = [sys.executable, "-m", "compatibility.job_names", tmp_path]
    tests = Path(__file__).parents[1]
    done = subprocess.run(command, cwd=tests, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == RELEASED
