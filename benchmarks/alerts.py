"""Alerts as a user gets them: one watch over made-up disks, beside Prometheus's usual rule.

    python benchmarks/alerts.py [--disks 1000] [--seed 0]

A real `forerun serve` gets each disk's history. Then come 12 hourly readings, one at a time, with
a check after each. It exits with 1 if the watch misses more disks than the rule, or raises more
than a fifth of its false alerts.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from serving import Forerun, serving
from suite import exit_if_failed, print_table

# Readings are hourly, so a check after each is what the watch does by default.
PER_DAY, STEP_SECONDS = 24, 3_600
HISTORY, TOTAL = 7 * PER_DAY, 7 * PER_DAY + 12
FILLING_SHARE = 0.02
# Per cent used. No healthy disk goes above the first, and a disk is full above the second.
HEALTHY, FULL = 92, 99
# `silent_after` is set only because the readings are replayed, and so are hours old.
WATCH = {"series": {"prefix": "disk.used"}, "horizon": "24h", "limits": [{"above": FULL}]}
WATCH |= {"silent_after": "7d"}
# A warning must come this many hours before the disk is full.
NOTICE = 1
Random = np.random.Generator


@dataclass(frozen=True)
class Raised:
    """An alert, and the readings at which it began and at which it had ended."""

    disk: int
    kind: str
    began: int
    ended: int


def _ramp(start: float, length: float) -> np.ndarray:
    return ((np.arange(TOTAL) - start) / length).clip(0, 1)


def healthy(random: Random, most: float = HEALTHY) -> np.ndarray:
    """It creeps and swings each day. It takes copies, some of them for a while, and clean-ups."""
    days = np.arange(TOTAL) / PER_DAY
    phase = (days + random.random()) % 1
    # Logs pile up until they are packed, or the load follows the day.
    swing = phase if random.random() < 0.3 else np.sin(2 * np.pi * phase) / 2
    used = random.uniform(15, most - 12) + random.uniform(0, 0.3) * days
    used += random.uniform(0, 3) * swing + random.normal(0, 0.01, TOTAL).cumsum()
    used += random.normal(0, random.uniform(0.01, 0.08), TOTAL)
    # Some disks have an event in most days, and some none in a week.
    count = random.poisson(random.gamma(1.5, 0.4) * TOTAL / PER_DAY)
    for start in np.sort(random.uniform(0, TOTAL, count)):
        later, which = used[int(start) :], random.random()
        if which < 0.25:
            used -= random.uniform(0.05, 0.4) * later.min() * _ramp(start, 0.1)
            continue
        size = min(np.exp(random.uniform(np.log(1), np.log(25))), max(most - later.max(), 0))
        length = np.exp(random.uniform(np.log(0.25), np.log(5)))
        used += size * _ramp(start, length)
        if which < 0.5:
            used -= size * _ramp(start + length + random.uniform(1, 24), 0.1)
    return used


def filling(random: Random) -> np.ndarray:
    """A healthy disk that also fills: steadily for days, ever faster, or by a runaway writer."""
    used, full_at = healthy(random, 70), int(random.integers(HISTORY + 3, TOTAL))
    hours, power = [((72, 168), 1), ((24, 120), 3), ((6, 24), 1)][random.integers(3)]
    length = random.uniform(*hours)
    growth = ((np.arange(TOTAL) - full_at) / length + 1).clip(0) ** power
    return np.minimum(used + (100 - used[full_at]) * growth, 100)


def fleet(count: int, seed: int) -> np.ndarray:
    random, fills = np.random.default_rng(seed), round(FILLING_SHARE * count)
    disks = [filling(random) if disk < fills else healthy(random) for disk in range(count)]
    return np.array(disks).round(2)


def prometheus(disks: np.ndarray, least_used: float) -> Iterator[Raised]:
    """`predict_linear(free[6h], 24h) < 0` with `for: 1h`, evaluated at every reading."""
    windows = sliding_window_view(disks, 6, axis=1)
    ages = np.arange(6) - 2.5
    predicted = windows.mean(axis=2) + windows @ ages / (ages @ ages) * (ages[-1] + PER_DAY)
    holds = (predicted > 100) & (windows[:, :, -1] > least_used)
    firing = sliding_window_view(holds, 2, axis=1).all(axis=2)[:, HISTORY - TOTAL - 1 :]
    for disk, own in enumerate(firing):
        edges = np.flatnonzero(np.diff(own, prepend=False, append=False)) + HISTORY - 1
        yield from (Raised(disk, "limit", *span) for span in edges.reshape(-1, 2).tolist())


def _send(forerun: Forerun, disks: np.ndarray, first: int, begin: int, end: int) -> None:
    for start in range(0, len(disks), 100):
        lines = (
            f"disk,host={disk} used={value} {first + STEP_SECONDS * at}"
            for disk in range(start, min(start + 100, len(disks)))
            for at, value in enumerate(disks[disk, begin:end].tolist(), begin)
        )
        forerun.http.post("/write?precision=s", content="\n".join(lines)).raise_for_status()


def _check(forerun: Forerun, watch: dict[str, Any] | None) -> dict[str, Any]:
    """Make the watch or change nothing in it. Either starts a check, which this waits for."""
    if watch is None:
        watch = forerun.call("POST", "/v1/watches", json=WATCH)
    else:
        watch = forerun.call("PATCH", f"/v1/watches/{watch['id']}", json={})
    ticks = watch["ticks"]
    while watch["ticks"] == ticks:
        time.sleep(0.5)
        watch = forerun.call("GET", f"/v1/watches/{watch['id']}")
    if watch["status"] != "ok" or any("wait" in warning for warning in watch["warnings"]):
        raise SystemExit(f"Some disks have no forecast: {watch['error']} {watch['warnings']}")
    return watch


def _alerts(forerun: Forerun) -> Iterator[dict[str, Any]]:
    query: dict[str, Any] | None = {"limit": 1_000}
    while query:
        page = forerun.call("GET", "/v1/alerts", params=query)
        yield from page["items"]
        query = page["next"] and query | {"cursor": page["next"]}


def watched(disks: np.ndarray) -> list[Raised]:
    first = (int(time.time()) // STEP_SECONDS - TOTAL) * STEP_SECONDS
    began, ended, watch, sent, alerts = dict[int, int](), dict[int, int](), None, 0, []
    with serving() as forerun:
        for end in range(HISTORY, TOTAL + 1):
            _send(forerun, disks, first, sent, end)
            watch, sent = _check(forerun, watch), end
            for alert in (alerts := list(_alerts(forerun))):
                began.setdefault(alert["id"], end - 1)
                if alert["resolved"]:
                    ended.setdefault(alert["id"], end - 1)
    return [
        Raised(int(a["series"].split("=")[1]), a["kind"], began[a["id"]], ended.get(a["id"], TOTAL))
        for a in alerts
    ]


def score(disks: np.ndarray, alerts: list[Raised]) -> tuple[int, Counter[str], float]:
    """The disks missed, the false alerts of each kind, and the median hours of warning.

    A disk is missed unless a limit's alert was firing `NOTICE` before it was full. Every alert on
    a disk that never fills is false.
    """
    full_at = {disk: int(np.argmax(own)) for disk, own in enumerate(disks > FULL) if own.any()}
    hours = {
        alert.disk: full_at[alert.disk] - alert.began
        for alert in alerts
        if alert.disk in full_at
        and alert.kind == "limit"
        and alert.began <= full_at[alert.disk] - NOTICE < alert.ended
    }
    false = Counter(alert.kind for alert in alerts if alert.disk not in full_at)
    return len(full_at) - len(hours), false, float(np.median(list(hours.values()) or [0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--disks", type=int, default=1_000)
    parser.add_argument("--seed", type=int, default=0)
    options, began = parser.parse_args(), time.monotonic()
    disks = fleet(options.disks, options.seed)
    watch, rule, _ = scores = [
        score(disks, list(alerts))
        for alerts in (watched(disks), prometheus(disks, 60), prometheus(disks, 0))
    ]
    names = "A watch", "The node exporter's rule", "The same, at any level of use"
    fills = int((disks > FULL).any(axis=1).sum())
    rows = [
        [
            name,
            str(missed),
            hours,
            str(false.total()),
            ", ".join(map("{} {}".format, false.values(), false)),
        ]
        for name, (missed, false, hours) in zip(names, scores, strict=True)
    ]
    header = [f"Missed, of {fills}", "Median warning, h", "False alerts", "By kind"]
    print_table([f"{len(disks):,} disks", *header], rows)
    print(f"\nIt took {time.monotonic() - began:.0f} s.")
    failed = ["the watch missed more disks"] * (watch[0] > rule[0])
    failed += ["over a fifth of the rule's false alerts"] * (5 * watch[1].total() > rule[1].total())
    exit_if_failed(failed)


if __name__ == "__main__":
    main()
