"""How quickly a warm worker answers: a trivial run, a cancel, and a run that meets its budget."""

import time

import numpy as np

from serving import Forerun, serving
from suite import print_table

TRIVIAL = {"model": "m", "series": "s", "horizon": 24, "strategy": "naive"}
NETWORKS = ["mo_lstm", "recurrent_mlp", "ekf_dmlp", "wavelet_hcnn"]
BUDGET = 3


def endless(strategy: str) -> dict[str, object]:
    params: dict[str, object] = {"epochs": 100_000, "patience": None}
    params |= {"optimiser": "sgd", "learning_rate": 1e-4} if strategy == "recurrent_mlp" else {}
    return {**TRIVIAL, "strategy": strategy, "params": params}


def cancel_seconds(forerun: Forerun, strategy: str) -> float:
    """From the cancel to the end of the next run, so the worker has really stopped."""
    run = forerun.call("POST", "/v1/runs", json=endless(strategy))
    time.sleep(2)
    began = time.perf_counter()
    forerun.call("POST", f"/v1/runs/{run['id']}/cancel")
    forerun.train(**TRIVIAL)
    return time.perf_counter() - began


def main() -> None:
    values = np.sin(np.arange(4_000) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 4_000)
    with serving() as forerun:
        forerun.call("POST", "/v1/points", json={"series": "s", "values": values.tolist()})
        seconds = {
            "A `naive` run, from request to result": [
                forerun.train(**TRIVIAL)[1] for _ in range(20)
            ],
            "A cancel, and then a whole `naive` run": [
                cancel_seconds(forerun, strategy) for strategy in NETWORKS * 2
            ],
            f"An endless run with `time_budget: {BUDGET}`": [
                forerun.train(**endless(strategy), time_budget=BUDGET)[1] for strategy in NETWORKS
            ],
        }
    rows = [[what, len(s), float(np.median(s)), max(s)] for what, s in seconds.items()]
    print_table(["Seconds, on 4,000 readings", "Runs", "Median", "Longest"], rows)


if __name__ == "__main__":
    main()
