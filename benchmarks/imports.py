"""Time and peak memory of importing 1 and 10 million points through HTTP. Linux only.

python benchmarks/imports.py [--only 'line protocol']
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from serving import serving


def readings(rows: int, columns: int = 1) -> pl.DataFrame:
    rng, first = np.random.default_rng(0), np.datetime64(datetime.fromisoformat("2025-01-01"), "ms")
    values = {f"v{n}": rng.normal(20, 5, rows).round(2) for n in range(columns)}
    return pl.DataFrame({"time": first + np.arange(rows) * 1_000, **values})


def long(points: int) -> pl.DataFrame:
    return readings(points // 100, 100).unpivot(index="time", variable_name="sensor").sort("time")


def line_protocol(points: int, path: Path) -> None:
    lines = pl.format(
        "plant,sensor={} value={} {}", "sensor", "value", pl.col("time").dt.epoch("ns")
    )
    long(points).select(lines).write_csv(path, include_header=False, quote_style="never")


WRITERS: dict[str, Callable[[int, Path], None]] = {
    "CSV, one column": lambda n, path: readings(n).write_csv(path, datetime_format="%FT%TZ"),
    "CSV, local spelling, newest first": lambda n, path: (
        readings(n)
        .reverse()
        .write_csv(path, separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %T")
    ),
    "CSV, 100 columns": lambda n, path: readings(n // 100, 100).write_csv(path),
    "CSV, long form": lambda n, path: long(n).write_csv(path),
    "line protocol": line_protocol,
    "JSON Lines": lambda n, path: readings(n // 10, 10).write_ndjson(path),
    "Parquet": lambda n, path: readings(n).write_parquet(path),
}


def measure(write: Callable[[int, Path], None], points: int) -> str:
    with tempfile.TemporaryDirectory() as folder, serving(worker=False) as forerun:
        write(points, path := Path(folder, "file"))
        began = time.perf_counter()
        with path.open("rb") as file:
            options = {"day_first": True, "timezone": "Asia/Tokyo"}
            reply = forerun.call("POST", "/v1/imports", content=file, params=options)
        seconds = time.perf_counter() - began
        if sum(series["points"] for series in reply["series"]) != points:
            raise SystemExit(f"Points are missing: {reply['warnings']}")
        return f"{seconds:.1f} s, {forerun.peak_megabytes()[0]:,.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=WRITERS, action="append")
    print("| File | 1 million points | 10 million |\n|---|---|---|")
    for name in parser.parse_args().only or WRITERS:
        cells = (measure(WRITERS[name], points) for points in (10**6, 10**7))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
