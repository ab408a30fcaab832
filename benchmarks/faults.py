"""How often a forecast warns of an instrument's fault, or of a new move, with and without one.

    python benchmarks/faults.py [--data DATA] [--seed 0]

Each series is cut at random origins and judged as it is. Then one fault of each kind is put into
it. `DATA` has folders of CSV files, of which those headed `time,value` are used.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from forerun.series.grid import resample
from forerun.series.interpretation.faults.mending import mend
from forerun.series.interpretation.kinds import infer_kind
from forerun.series.interpretation.new_moves import new_move_warnings
from forerun.series.steps import Step
from suite import print_table

Random = np.random.Generator
# The words by which each warning is known.
WARNINGS = {"Error code": "error code", "Unit": "unit of", "Freeze": "froze", "New move": "too new"}
MADE_UP, ORIGINS, SHORTEST, LONGEST = 100, 40, 100, 6_000


def ordinary(random: Random) -> Iterator[tuple[str, np.ndarray]]:
    """One sound series of each shape."""
    count, level = int(random.integers(300, 3_000)), 10 ** random.uniform(-1, 4)
    at, noise = np.arange(count), random.normal(size=count) * 10 ** random.uniform(-3, -1)
    cycle = np.sin(2 * np.pi * at / random.choice([12, 24, 96, 288]))
    events = random.random(count) < 10 ** random.uniform(-3, -1)
    is_on = (random.random(count) < 10 ** random.uniform(-3, -1)).cumsum() % 2
    shapes = {
        "noise": 1 + noise,
        "heavy tails": 1 + 0.02 * random.standard_t(3, count),
        "cycle": 1 + random.uniform(0, 0.9) * cycle + noise,
        "daylight": cycle.clip(0) * random.uniform(0.5, 1, count),
        "walk": 1 + noise.cumsum(),
        "growth": np.exp(at / count * random.uniform(0, 5)) * (1 + noise),
        "sawtooth": at / random.uniform(20, 900) % 1 + noise / 10,
        "copies": 1 + (events * random.uniform(-1, 3, count)).cumsum() + noise / 10,
        "bursts": (1 + noise) * np.where(events, random.uniform(5, 2_000, count), 1),
        "on and off": (1 + noise) * np.where(is_on, 10 ** random.uniform(0.3, 3), 1),
        "meter": random.gamma(random.uniform(0.2, 5), 1, count).cumsum(),
        "meter that rests": ((cycle > 0) * random.exponential(1, count) ** 2).cumsum(),
        "notches": np.round(20 + at / count * random.uniform(3, 60) + 3 * noise),
    }
    for name, values in shapes.items():
        yield name, level * values
    yield "ceiling", np.minimum(np.round(700 + 500 * cycle + 300 * noise), 1_023)


def real(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    for file in sorted(data.glob("*/*.csv")):
        if file.read_bytes().startswith(b"time,value\n"):
            column = pl.read_csv(file, schema_overrides={"value": pl.Float64})["value"]
            yield file.stem, column.to_numpy()


def _code(values: np.ndarray, random: Random) -> None:
    values[random.choice(len(values), 5)] = random.choice([65_535, -9_999, 2**32 - 1])


def _unit(values: np.ndarray, random: Random) -> None:
    values[-int(random.integers(8, len(values) // 2)) :] *= random.choice([1e-3, 1e3, 2**-20, 100])


def _freeze(values: np.ndarray, random: Random) -> None:
    values[:] = np.nancumsum(np.abs(values)) + 0 * values
    end = len(values) - int(random.integers(1, 30))
    values[end - 30 : end] = np.nanmax(values[: end - 30])


def _move(values: np.ndarray, random: Random) -> None:
    count = int(random.integers(2, 8))
    values[-count:] += 2 * (np.nanmax(values) - np.nanmin(values)) * np.arange(1, count + 1)


FAULTS: list[Callable[[np.ndarray, Random], None]] = [_code, _unit, _freeze, _move]


def warned_of(cells: np.ndarray) -> set[str]:
    times = np.flatnonzero(~np.isnan(cells))
    mended = mend("series", False, times, cells[times])
    kind = infer_kind(mended.times, mended.values, False, None)
    grid = resample(mended.times, mended.values, Step("samples", 1), None, kind)
    text = " ".join([*mended.warnings, *new_move_warnings(grid, mended.values)])
    return {name for name, words in WARNINGS.items() if words in text}


def report(title: str, series: list[tuple[str, np.ndarray]], origins: int, random: Random) -> None:
    plain, found, count = {name: Counter[str]() for name in WARNINGS}, Counter[str](), 0
    for name, values in series:
        for end in random.integers(SHORTEST, len(values), origins):
            cells = values[max(end - LONGEST, 0) : end]
            if np.isnan(cells[-SHORTEST:]).mean() > 0.5:
                continue
            count += 1
            for warning in warned_of(cells):
                plain[warning][name] += 1
            for warning, fault in zip(WARNINGS, FAULTS, strict=True):
                fault(faulty := cells.copy(), random)
                found[warning] += warning in warned_of(faulty)
    rows = []
    for warning, by_name in plain.items():
        most = ", ".join(f"{name} {times}" for name, times in by_name.most_common(5))
        rows.append([warning, str(by_name.total()), f"{found[warning] / count:.0%}", most])
    print_table([f"{title}: {count:,} origins", "Warned, as is", "Found, put in", "Most in"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds telemetry/ and others")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    report("Made up", [each for _ in range(MADE_UP) for each in ordinary(random)], 2, random)
    if options.data:
        series = list(real(options.data))
        report(f"{len(series)} real series", series, ORIGINS, random)


if __name__ == "__main__":
    main()
