"""The odds of far limits on real disks, memory, queues and reservoirs, through the HTTP API.

Each series is stopped at five ages. A quick forecast then looks half as far ahead as the history is
long, and gives the odds of three limits on each side. Most are not reached.

`DATA/capacity/` holds a `time,value` CSV for each series, and `tasks.json` with each one's `unit`.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from serving import Forerun, serving
from suite import print_table

AGES = (0.25, 0.35, 0.45, 0.55, 0.66)
# The limits lie beyond the extremes of the history's newer half, by these shares of its range.
MARGINS = np.array([0.1, 0.3, 0.8])
# Odds under this say that a limit is safe.
SAFE = 0.02


def odds_and_outcomes(
    forerun: Forerun, name: str, unit: str, rows: pl.DataFrame
) -> Iterator[np.ndarray]:
    """For each age, (limits, 2): the odds that were given, and 1 if the limit was passed."""
    values = rows["value"].to_numpy()
    for seen in (int(age * len(values)) for age in AGES):
        history, ahead = values[:seen], values[seen : seen + seen // 2]
        history_known, ahead_known = (np.isfinite(each).sum() for each in (history, ahead))
        if np.isnan(history[-1]) or history_known < 50 or ahead_known < seen / 4:
            continue
        if not (width := np.nanmax(history) - np.nanmin(history)):
            continue
        highs = np.nanmax(history[seen // 2 :]) + width * MARGINS
        lows = np.nanmin(history[seen // 2 :]) - width * MARGINS
        series = f"{name}.{seen}"
        points = {"times": rows["time"][:seen].to_list(), "values": rows["value"][:seen].to_list()}
        forerun.call("POST", "/v1/points", json={"series": series, **points})
        found = forerun.call("GET", "/v1/series", params={"name": series})["items"][0]
        forerun.call("PATCH", f"/v1/series/{found['id']}", json={"unit": unit})
        limits = [{"above": each} for each in highs] + [{"below": each} for each in lows]
        body = {"series": series, "horizon": seen // 2, "limits": limits}
        given = [
            own["probability"] for own in forerun.call("POST", "/v1/forecasts", json=body)["limits"]
        ]
        passed = np.append(np.nanmax(ahead) > highs, np.nanmin(ahead) < lows)
        yield np.column_stack([given, passed])


def figures(rows: np.ndarray) -> list[float]:
    odds, passed = rows.T
    gaps = np.bincount(np.minimum(5 * odds, 4).astype(int), odds - passed)
    surprises = passed[odds < SAFE].sum() / max((odds < SAFE).sum(), 1)
    return [float(np.square(odds - passed).mean()), np.abs(gaps).sum() / len(odds), surprises]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds capacity/")
    folder = parser.parse_args().data / "capacity"
    groups: dict[str, list[np.ndarray]] = {}
    with serving(worker=False) as forerun:
        for name, spec in json.loads((folder / "tasks.json").read_text()).items():
            rows = pl.read_csv(
                folder / f"{name}.csv", schema={"time": pl.String, "value": pl.Float64}
            )
            found = odds_and_outcomes(forerun, name, spec["unit"], rows)
            groups.setdefault(name.split("_")[0], []).extend(found)
    groups["**All**"] = [each for own in groups.values() for each in own]
    print_table(
        ["Series", "Brier score", "Reliability gap", f"Passed, though given under {SAFE}"],
        [[name, *figures(np.vstack(own))] for name, own in groups.items()],
    )


if __name__ == "__main__":
    main()
