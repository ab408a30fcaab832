"""The time to a limit on parts that wore out, and false alarms on steady series, through the API.

With `--data` the parts are real, and are asked about at fixed shares of their lives. Without it
they are simulated, and are asked about at random ages. Only those are used for tuning.

`DATA/wear/` holds a CSV with a `value` column for each part, and `tasks.json` with each one's
`limit`, `direction` and `crossing_index`.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from serving import Forerun, serving
from simulated_parts import SHAPES, Part, steady_series, worn_part
from suite import load_tasks, print_table

LEVELS = np.array([0.1, 0.5, 0.9])
# A forecast looks this many lengths of its history ahead. A later crossing counts as one there.
REACH = 4
# The shares of a real part's life at which it is asked about.
AGES = (0.3, 0.55, 0.8, 0.96)
# The limits, as shares of the way from the worst recent reading to failure.
WAYS = np.array([0.1, 0.4, 1.0])
# The series of the telemetry suite that have no drift, and the readings of each that are given.
STEADY = ("tide_gauge", "server_cpu", "spacecraft_power", "daily_minimum", "grid_demand")
STEADY_LENGTHS, STEADY_SPAN = (400, 700), 3_500


@dataclass(frozen=True)
class Asker:
    """Asks by a quick forecast if `strategy` is None, and otherwise trains that first."""

    forerun: Forerun
    strategy: str | None
    wears: bool

    def steps_left(self, history: np.ndarray, limits: np.ndarray, sign: int) -> np.ndarray:
        """(limits, `LEVELS`)."""
        reach, side = REACH * len(history), "above" if sign > 0 else "below"
        body = {"history": {"values": history.tolist()}, "horizon": reach, "wears": self.wears}
        body["limits"] = [{side: limit} for limit in limits.tolist()]
        if self.strategy:
            name = f"part-{abs(hash(history.tobytes()))}"
            self.forerun.call("POST", "/v1/points", json={"series": name, **body.pop("history")})
            run = {"series": name, "horizon": len(history) // 4, "strategy": self.strategy}
            body["model"] = self.forerun.train(model=name, time_budget=10, **run)[0]["model"]
        reply = self.forerun.call("POST", "/v1/forecasts", json=body)
        left = [own["time_to_limit"].values() for own in reply["limits"]]
        return np.array([[steps or reach for steps in own] for own in left])


def real_parts(data: Path) -> Iterator[tuple[Part, tuple[float, ...]]]:
    for name, spec in json.loads((data / "wear/tasks.json").read_text()).items():
        values = pl.read_csv(data / f"wear/{name}.csv")["value"].to_numpy()
        sign = 1 if spec["direction"] == "above" else -1
        yield Part(name, values, spec["limit"], sign, spec["crossing_index"]), AGES


def simulated_parts(seeds: range) -> Iterator[tuple[Part, tuple[float, ...]]]:
    rng = np.random.default_rng(seeds.start)
    for shape in SHAPES:
        for seed in seeds:
            yield worn_part(shape, seed), tuple(rng.uniform([0.25, 0.6], [0.6, 0.97]))


def real_steady_series(data: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each history, with the longer stretch that sets its limit."""
    for task in load_tasks(data):
        readings = task.values[~np.isnan(task.values)][:STEADY_SPAN]
        if task.name in STEADY:
            yield from ((readings[:length], readings) for length in STEADY_LENGTHS)


def log_errors(asker: Asker, part: Part, age: float) -> np.ndarray:
    """The logarithm of the true steps left over those forecast: (limits, `LEVELS`)."""
    seen, worse = int(age * part.crossing), part.sign * part.values
    worst = worse[seen // 2 : seen].max()
    limits = part.sign * part.limit - (1 - WAYS) * (part.sign * part.limit - worst)
    true = (worse[seen:] >= limits[:, None]).argmax(axis=1) + 1
    forecast = asker.steps_left(part.values[:seen], part.sign * limits, part.sign)
    return np.log(true[:, None] / forecast)


def is_false_alarm(asker: Asker, history: np.ndarray, whole: np.ndarray) -> bool:
    """Whether a limit half a range above every reading is said to be likely to be crossed."""
    limit = np.array([whole.max() + np.ptp(whole) / 2])
    return bool(asker.steps_left(history, limit, 1)[0, 1] < REACH * len(history))


def figures(errors: np.ndarray) -> list[float]:
    loss = np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()
    sooner, later = errors[:, 0] < 0, errors[:, -1] > 0
    return [float(each) for each in (loss, (~sooner & ~later).mean(), sooner.mean())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds wear/ and telemetry/")
    parser.add_argument("--strategy", help="train this; the default is a quick forecast")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 14), metavar=("FIRST", "END"))
    options = parser.parse_args()
    seeds = range(*options.seeds)
    parts = real_parts(options.data) if options.data else simulated_parts(seeds)
    simulated = ((own, own) for own in map(steady_series, range(5 * seeds.start, 5 * seeds.stop)))
    steady = real_steady_series(options.data) if options.data else simulated
    errors: dict[str, list[np.ndarray]] = {}
    with serving(worker=bool(options.strategy)) as forerun:
        askers = [Asker(forerun, options.strategy, wears) for wears in (False, True)]
        for part, ages in parts:
            found = (np.array([log_errors(asker, part, age) for asker in askers]) for age in ages)
            errors.setdefault(part.name, []).extend(found)
        alarms = [is_false_alarm(askers[0], *each) for each in steady]
    errors["**All**"] = [each for own in errors.values() for each in own]
    rows = [
        [name, *(figure for each in np.hstack(own) for figure in figures(each))]
        for name, own in errors.items()
    ]
    header = ["Inside the band", "Sooner"]
    print_table(["Part", "Loss", *header, "Loss with `wears`", *header], rows)
    print(f"\nFalse alarms: {sum(alarms)} of {len(alarms)} steady series.")


if __name__ == "__main__":
    main()
