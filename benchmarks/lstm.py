"""The stacked LSTM on two fleets, through the HTTP API, and its speed beside a plain PyTorch loop.

    python benchmarks/lstm.py --data DATA --device cuda --budget 60
    python benchmarks/lstm.py --data DATA --device cpu --budget 300

`DATA/fleets/` is as for `fleets.py`. `--development` moves each test into the training readings.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fleets import Fleet, read_m4, read_nn5, send
from serving import Forerun, serving
from suite import DECILES, print_table
from timing.windows import beside_a_plain_loop

RUNS = {
    "`linear`": {"strategy": "linear"},
    "`mo_lstm`": {"strategy": "mo_lstm"},
    "With `linear_path: false`": {"strategy": "mo_lstm", "params": {"linear_path": False}},
    "`auto`": {"strategy": "auto"},
}


def compare(
    forerun: Forerun, fleet: Fleet, horizon: int, season: int, options: dict[str, Any]
) -> Iterator[list[object]]:
    """Each series' errors are over its mean change in a `season`, as in MASE."""
    training = {name: values[:-horizon] for name, values in fleet.items()}
    actual = np.array([values[-horizon:] for values in fleet.values()])
    scales = [np.nanmean(np.abs(own[season:] - own[:-season])) for own in training.values()]
    levels, pinballs = np.array(DECILES)[:, None, None], []
    send(forerun, training)
    asked = {"model": "m", "series": list(fleet)}
    # Some series end on a missing reading, and their forecasts must begin with the others'.
    ends = {len(own) - 1 for own in training.values()}
    origin = ends.pop() if len(ends) == 1 else None
    for name, fields in RUNS.items():
        run, seconds = forerun.train(**asked, horizon=horizon, **fields, **options)
        body = asked | {"origin": origin, "quantiles": DECILES}
        made = forerun.call("POST", "/v1/forecasts/batch", json=body)["items"]
        deciles = np.array([[own["quantiles"][str(level)] for own in made] for level in DECILES])
        errors = (actual - deciles) / np.array(scales)[:, None]
        pinballs.append(float(np.nanmean(np.maximum(levels * errors, (levels - 1) * errors))))
        inside = ((errors[0] >= 0) & (errors[-1] <= 0))[~np.isnan(actual)].mean()
        share = sum(own["weight"] for own in run["leaderboard"] if own["strategy"] == "mo_lstm")
        figures = np.nanmean(np.abs(errors[4])), pinballs[-1] / pinballs[0], inside, float(share)
        layers = run["chosen_params"].get("layers", "")
        yield [name, *figures, layers, run["device"], f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds fleets/")
    parser.add_argument("--only", nargs="+", choices=["m4", "nn5", "speed"])
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--budget", type=float, default=60, help="seconds for each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--development", action="store_true")
    options = parser.parse_args()
    fleets = {"m4": (read_m4(options.data), 48, 24), "nn5": (read_nn5(options.data)[0], 56, 7)}
    asked = {"device": options.device, "time_budget": options.budget, "seed": options.seed}
    figures = ["MASE", "Pinball over `linear`'s", "Inside the 80% band", "The LSTM's weight"]
    for part in options.only or [*fleets, "speed"]:
        if part == "speed":
            rows = beside_a_plain_loop(list(fleets["m4"][0].values()), options.device)
            print_table(["Windows a second", "`mo_lstm`", "A plain loop", "Ratio"], rows)
            continue
        fleet, horizon, season = fleets[part]
        fleet = {n: own[: -horizon if options.development else None] for n, own in fleet.items()}
        with serving() as forerun:
            rows = compare(forerun, fleet, horizon, season, asked)
            print_table([part, *figures, "Layers", "Device", "Seconds"], rows)


if __name__ == "__main__":
    main()
