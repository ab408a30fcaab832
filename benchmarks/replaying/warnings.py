"""A watch's limit alerts against straight-line extrapolation, as Prometheus's `predict_linear`.

A crossing is a reading over the limit after half a horizon under it. It was warned of if an alert
fired at the last tick before it. An alert is false if no reading passes the limit within a horizon
of its start, and again for each further horizon in which it fires with no crossing.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from replaying.cases import Case
from suite import print_table

CHANCES = (0.25, 0.5, 0.75)
# In horizons: the line's window, and how far it is carried on. Then how far under the limit it
# already fires, in deviations of the training readings.
_WINDOWS, _REACHES, _MARGINS = (0.25, 0.5, 1, 2, 4), (0.25, 0.5, 1, 2), np.arange(-4, 17) / 8


@dataclass(frozen=True)
class Tally:
    crossings: int
    false_alerts: int
    # In horizons, and one at most, for each crossing that was warned of.
    leads: list[float]

    def __add__(self, other: "Tally") -> "Tally":
        false_alerts = self.false_alerts + other.false_alerts
        return Tally(self.crossings + other.crossings, false_alerts, self.leads + other.leads)

    def cells(self) -> list[object]:
        missed = f"{self.crossings - len(self.leads)} of {self.crossings}"
        return [missed, self.false_alerts, float(np.median(self.leads or [0]))]


def tally(case: Case, ticks: np.ndarray, firing: np.ndarray) -> Tally:
    over, horizon = case.values > case.limit, case.horizon
    began = np.maximum.accumulate(np.where(firing & ~np.append(False, firing[:-1]), ticks, 0))
    crossings = [
        cell
        for cell in np.flatnonzero(over)
        if cell > ticks[0] and not over[cell - horizon // 2 : cell].any()
    ]
    last = np.searchsorted(ticks, crossings) - 1
    leads = [
        min((c - began[t]) / horizon, 1) for c, t in zip(crossings, last, strict=True) if firing[t]
    ]
    false_alerts, judged_until = 0, 0
    for tick, start in zip(ticks[firing], began[firing], strict=True):
        if (tick == start or tick >= judged_until) and tick + horizon < len(over):
            # An alert that still fires just after a crossing is not a new false alert.
            since = tick if tick == start else tick - horizon // 2
            false_alerts += not over[since : tick + horizon + 1].any()
            judged_until = tick + horizon
    return Tally(len(crossings), false_alerts, leads)


def straight_line(
    case: Case, ticks: np.ndarray, window: float, reach: float, margin: float
) -> np.ndarray:
    """Whether it fires at each tick. Like a watch, it resolves at the second tick that is clear."""
    filled, count = (
        pl.Series(case.values).fill_nan(None).forward_fill().to_numpy(),
        max(round(window * case.horizon), 3),
    )
    recent, x = (
        sliding_window_view(filled, count)[ticks + 1 - count],
        np.arange(count) - (count - 1) / 2,
    )
    ahead = recent.mean(axis=1) + recent @ x / (x @ x) * (x[-1] + reach * case.horizon)
    bar = case.limit - margin * np.nanstd(case.values[: case.trained])
    trouble = (ahead > bar) | (filled[ticks] > case.limit)
    return trouble | np.append(False, trouble[:-1])


def report(replays: list[tuple[Case, np.ndarray, dict[float, np.ndarray]]]) -> list[str]:
    none = Tally(0, 0, [])
    lines = {
        how: sum((tally(c, ticks, straight_line(c, ticks, *how)) for c, ticks, _ in replays), none)
        for how in product(_WINDOWS, _REACHES, _MARGINS)
    }
    rows, failed = [["The line over one horizon, carried on for one", *lines[1, 1, 0].cells()]], []
    for chance in CHANCES:
        ours = sum((tally(case, ticks, firing[chance]) for case, ticks, firing in replays), none)
        rivals = [line for line in lines.values() if len(line.leads) >= len(ours.leads)]
        best = min(rivals, key=lambda line: line.false_alerts, default=None)
        rows.append([f"A watch at `probability` {chance}", *ours.cells()])
        if best is not None:
            rows.append(["The best line in hindsight that misses no more", *best.cells()])
            failed += [f"false alerts at {chance}"] * (ours.false_alerts >= best.false_alerts)
    print_table(["", "Crossings missed", "False alerts", "Median warning, in horizons"], rows)
    return failed
