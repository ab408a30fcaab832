"""How time and memory grow with the data."""

import time
import tracemalloc

import numpy as np

from forerun_models import STRATEGIES, FitOptions, fit, make_strategy
from forerun_models.fitting.warmup import warm_up
from serving import Forerun, serving
from timing.calls import forecaster, median_seconds

# Readings in the smaller of the two fits that are compared. The larger has ten times as many.
SMALL = 20_000


def _signal(count: int) -> np.ndarray:
    hours, rng = np.arange(count), np.random.default_rng(0)
    return np.sin(hours * np.pi / 12) + 0.5 * np.sin(hours * np.pi / 84) + rng.normal(0, 0.2, count)


def _store(forerun: Forerun, count: int) -> None:
    """One reading a second. Both stores end on the same readings."""
    values = np.resize(_signal(10_000), count).round(4)
    stamps = np.datetime64("2026-01-01T00:00:00") + np.arange(-count, 0)
    for part in np.array_split(np.arange(count), -(-count // 200_000)):
        times = np.datetime_as_string(stamps[part], timezone="UTC").tolist()
        body = {"series": "s", "times": times, "values": values[part].tolist()}
        forerun.call("POST", "/v1/points", json=body)
    request = {"model": "m", "series": "s", "horizon": 24, "strategy": "linear"}
    forerun.train(**request, **{"from": f"{stamps[-10_000]}Z"})


def stored_points() -> list[list[str]]:
    with serving() as small, serving() as large:
        _store(small, 10_000)
        _store(large, 10_000_000)
        few, many = median_seconds(
            {"few": forecaster(small, model="m"), "many": forecaster(large, model="m")}, rounds=100
        ).values()
    figures = [f"{many * 1e3:.2f} ms", f"{few * 1e3:.2f} ms", f"{many / few:.2f}× the time"]
    return [["Forecast with 10 million points stored", "With 10 thousand", *figures]]


def _cost(strategy: str, count: int) -> tuple[float, float]:
    """Seconds of a fit, and the peak megabytes of its arrays, from a second fit of one epoch.

    Tracing slows Python, so the two are measured apart.
    """
    values, kind = _signal(count), STRATEGIES[strategy]
    began = time.perf_counter()
    fit(make_strategy(strategy), values, 24, FitOptions())
    seconds = time.perf_counter() - began
    tracemalloc.start()
    fit(
        make_strategy(strategy, params={"epochs": 1} if "epochs" in kind.model_fields else {}),
        values,
        24,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def fit_growth() -> list[list[str]]:
    warm_up()
    rows = []
    for strategy in ("mo_lstm", "recurrent_mlp", "ekf_dmlp", "wavelet_hcnn", "linear"):
        small, large = _cost(strategy, SMALL), _cost(strategy, 10 * SMALL)
        rows.append(
            [
                f"`{strategy}` fit on {10 * SMALL:,} points",
                f"On {SMALL:,}",
                *(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (large, small)),
                f"{large[0] / small[0]:.1f}× the time, {large[1] / small[1]:.1f}× the memory",
            ]
        )
    return rows
