"""1,000 watches at one minute in a real `forerun serve`, each with its own series and model."""

import time
from contextlib import ExitStack

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from forerun_models import dump_model, load_model
from ingest import scratch_database
from serving import Forerun, serving
from suite import Task, print_table

WATCHES, MINUTES, HISTORY = 1_000, 5, 1_500


def _send(forerun: Forerun, task: Task, names: range, cells: range, start: int) -> None:
    """Each series is the task's readings at its own offset, so that their alerts differ."""
    values = task.filled_forward
    lines = (f"w s{n}={values[n + cell]} {start + 60 * cell}" for n in names for cell in cells)
    forerun.http.post("/write?precision=s", content="\n".join(lines)).raise_for_status()


def _lag(forerun: Forerun) -> float:
    families = text_string_to_metric_families(forerun.http.get("/metrics").text)
    return next(f.samples[0].value for f in families if f.name == "forerun_watch_lag_seconds")


def report(task: Task, strategy: str, postgres: str | None) -> list[str]:
    with ExitStack() as stack:
        url = stack.enter_context(scratch_database(postgres)) if postgres else ""
        forerun = stack.enter_context(serving(database_url=url))
        start = int(time.time()) // 60 * 60 - 60 * (HISTORY - 1)
        for first in range(0, WATCHES, 50):
            _send(forerun, task, range(first, first + 50), range(HISTORY), start)
        forerun.train(model="m", series="w.s0", horizon=24, strategy=strategy)
        model, labels = load_model(forerun.http.get("/v1/models/m/versions/1/artifact").content)
        for n in range(WATCHES):
            artifact = dump_model(model, labels | {"series": f"w.s{n}"})
            forerun.call("POST", f"/v1/models/m{n}/versions", content=artifact)
        limits = [{"above": float(np.nanquantile(task.values[: HISTORY + WATCHES], 0.8))}]
        for n in range(WATCHES):
            forerun.call(
                "POST", "/v1/watches", json={"model": f"m{n}", "every": "1min", "limits": limits}
            )
        worker = next(p for p in psutil.Process(forerun.pid).children() if "worker" in p.cmdline())
        began, spent, sent, lags = time.time(), sum(worker.cpu_times()[:2]), HISTORY, []
        while time.time() < began + 60 * MINUTES:
            if start + 60 * sent <= time.time():
                _send(forerun, task, range(WATCHES), range(sent, sent + 1), start)
                sent += 1
            lags.append(_lag(forerun))
            time.sleep(2)
        busy = (sum(worker.cpu_times()[:2]) - spent) / (time.time() - began)
        watches, memory = (
            forerun.call("GET", "/v1/watches?limit=1000")["items"],
            worker.memory_info().rss,
        )
    late = sum(w["missed_ticks"] + (w["ticks"] < MINUTES) for w in watches)
    failing = sum(bool(watch["error"]) for watch in watches)
    print_table(
        [
            "Ticks",
            "Missed",
            "Failing",
            "Longest wait, s",
            "Share of a core",
            "Worker, MB",
            "Artifact, kB",
        ],
        [
            [
                sum(w["ticks"] for w in watches),
                late,
                failing,
                max(lags),
                busy,
                round(memory / 1e6),
                len(artifact) // 1_000,
            ]
        ],
    )
    return ["ticks fell behind"] * bool(late or failing or max(lags) >= 60)
