"""What the covariates that are known ahead, and the calendar, add to each reading.

This is a regression whose errors are forecast by a linear model. Its coefficients minimise the
error of that forecast, so a cycle or a drift that two signals merely share is no effect.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.pooling import pool_edges, unpool
from forerun_models.series.clock import DAY, Clock
from forerun_models.series.examples import Examples

Cycle = Literal["day", "week", "year"]
# In seconds.
_YEAR = 31_556_952
PERIODS: dict[Cycle, int] = {"day": DAY, "week": 7 * DAY, "year": _YEAR}
# Kinds of term, from the plainest: a signal's own value, its recent past, bends, the calendar, a
# signal's effect changing over the day, and a timetable too sharp for the calendar's waves.
OWN, LAGGED, BENT, CALENDAR, DAILY, TIMETABLE = range(6)
# These bound the time of a fit: its iterations, and the steps ahead and origins that it uses.
_ROUNDS, _PROBED_STEPS, _ROWS = 6, 6, 3_000
# A calendar that nobody asked for is tried in every run, so it gets fewer iterations.
_OPTIONAL_ROUNDS = 2
# The iterations end when one moves the effect by less than this share of its size. A guess.
_TOLERANCE = 0.05
# The ridge penalties that are tried, per row.
_PENALTIES = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# Effects may multiply only where high readings are more than this multiple of low ones. A guess.
_WIDE_RANGE = 3


def can_multiply(readings: Floats) -> bool:
    """Whether effects that multiply are possible, and would differ much from effects that add."""
    low, high = np.nanquantile(readings, [0.05, 0.95])
    return bool(np.nanmin(readings) >= 0 and high > _WIDE_RANGE * low)


def step_of(seconds: list[Floats]) -> float:
    return float(np.median(np.diff(max(seconds, key=len))))


def cycles_in(seconds: list[Floats]) -> tuple[Cycle, ...]:
    """The calendar's cycles that these local times resolve, and show at least twice."""
    step, span = step_of(seconds), float(np.ptp(max(seconds, key=len)))
    return tuple(name for name, period in PERIODS.items() if 2 * step <= period <= span / 2)


def slots_in(seconds: list[Floats]) -> Literal[0, 24, 48]:
    """The parts of a day that a timetable may tell apart. The waves are enough for long steps."""
    step = step_of(seconds)
    return 48 if step <= DAY / 48 else 24 if step <= DAY / 24 else 0


@dataclass(frozen=True)
class Terms:
    """The regressors at each cell. They read `reach` cells back, and none ahead."""

    reach: int
    knots: list[tuple[float, ...]]
    cycles: tuple[Cycle, ...]
    calendar: bool
    slots: int

    def of(self, signals: list[Floats], clock: Clock) -> tuple[Floats, Ints]:
        """(cells, terms), and the kind of each term."""
        seconds = clock.seconds
        blocks: list[tuple[int, Floats]] = [(OWN, np.empty((len(seconds), 0)))]
        day = _waves(seconds / DAY, 2) if "day" in self.cycles else None
        edges = pool_edges(self.reach, per_octave=4)
        spans = np.unique([1, max(self.reach // 16, 1), max(self.reach // 4, 1)])
        for signal, knots in zip(signals, self.knots, strict=True):
            sums = np.cumsum(np.concatenate([np.full(self.reach, signal[0]), signal]))
            ends = np.arange(len(signal))[:, None] + self.reach
            lagged = (sums[ends - edges[1:-1]] - sums[ends - edges[2:]]) / np.diff(edges[1:])
            means = (sums[ends] - sums[ends - spans]) / spans
            # Each bend points away from the middle, so that it is zero for most readings.
            outward = np.sign(np.array(knots) + 1e-9)
            bends = np.maximum((means[:, :, None] - knots) * outward, 0)
            blocks += [
                (OWN, signal[:, None]),
                (LAGGED, lagged),
                (BENT, bends.reshape(len(signal), -1)),
            ]
            if day is not None:
                shapes = np.column_stack(
                    [means[:, len(spans) // 2], bends[:, len(spans) // 2, 1::2]]
                )
                blocks.append((DAILY, (shapes[:, :, None] * day[:, None]).reshape(len(signal), -1)))
        blocks += [(CALENDAR, block) for block in self._calendar(clock) if self.calendar]
        blocks += [(TIMETABLE, self._timetable(clock))] if self.slots else []
        kinds = np.concatenate([np.full(block.shape[1], kind) for kind, block in blocks])
        return np.hstack([block for _, block in blocks]), kinds

    def _calendar(self, clock: Clock) -> list[Floats]:
        blocks = []
        seconds, weekday = clock.seconds, clock.weekdays()
        if "day" in self.cycles:
            blocks.append(_waves(seconds / DAY, 8))
        if "week" in self.cycles:
            blocks.append(1.0 * (weekday[:, None] == np.arange(7)))
        if {"day", "week"} <= set(self.cycles):
            blocks += [blocks[0] * (weekday == day)[:, None] for day in (5, 6)]
        if "year" in self.cycles:
            blocks.append(_waves(seconds / _YEAR, 4))
        return blocks

    def _timetable(self, clock: Clock) -> Floats:
        """Each part of the day, apart for working days, Saturdays and Sundays."""
        days = 3 if "week" in self.cycles else 1
        slot = clock.seconds % DAY * self.slots // DAY
        slot += self.slots * np.clip(clock.weekdays() - 4, 0, days - 1)
        return np.equal(slot[:, None], np.arange(days * self.slots)).astype(np.float64)


def owners_of(kinds: Ints) -> Ints:
    """The signal of each term, counted from 1. The calendar's terms have 0."""
    return np.where(np.isin(kinds, (CALENDAR, TIMETABLE)), 0, np.cumsum(kinds == OWN))


def _waves(turns: Floats, harmonics: int) -> Floats:
    angles = 2 * np.pi * (turns % 1)[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def fit_effect(
    readings: list[Floats],
    terms: list[Floats],
    kinds: Ints,
    horizon: int,
    season: int,
    budget: Budget,
    optional: bool,
) -> Floats:
    """The terms' coefficients. `readings` are scaled and free of spikes, one for each series."""
    from forerun_models.learning import ridge

    def examples(rows: list[Floats]) -> Examples:
        return Examples.join([Examples.build(row, horizon, season, 1.0) for row in rows])

    data, steps = examples(readings), np.unique(np.linspace(1, horizon, _PROBED_STEPS).astype(int))
    # Each term with the gaps of the readings, so that both are laid out and bridged alike.
    columns = [
        examples(
            [np.where(np.isnan(y), np.nan, x[:, k]) for y, x in zip(readings, terms, strict=True)]
        ).filled
        for k in range(len(kinds))
    ]
    table = np.nan_to_num(np.column_stack([*columns, data.filled]))
    # At first the rest is taken to stay at its recent mean, which leaves all else to the terms.
    span = min(max(season, horizon), data.most_lags())
    taps = np.full((span, horizon), 1 / span)
    coefficients = _regress(data, table, taps, steps, kinds)
    for turn in range(_OPTIONAL_ROUNDS if optional else _ROUNDS):
        if budget.expired():
            break
        rest = examples([y - x @ coefficients for y, x in zip(readings, terms, strict=True)])
        if turn % 3 == 0:
            design = ridge.choose_design(rest, budget)
        taps = unpool(ridge.fit_direct(rest, design, horizon)[0], pool_edges(design.lags))
        before, coefficients = coefficients, _regress(data, table, taps, steps, kinds)
        moved, effect = (table[:, :-1] @ np.column_stack([coefficients - before, before])).std(
            axis=0
        )
        if moved <= _TOLERANCE * effect:
            break
    return coefficients


def _filtered(table: Floats, taps: Floats, origins: Ints) -> Floats:
    """Each of `taps` (lags, filters) over the cells up to each origin: (filters, origins, terms).

    Origins near one another read much the same cells, so each group takes one matrix product.
    """
    lags, found = len(taps), np.empty((taps.shape[1], len(origins), table.shape[1]))
    order, width = np.argsort(origins), max(lags // 8, 64)
    for group in np.split(order, np.flatnonzero(np.diff(origins[order] // width)) + 1):
        begin, end = origins[group[0]] + 1 - lags, origins[group[-1]] + 1
        banded = np.zeros((taps.shape[1], len(group), end - begin))
        for row, first in enumerate((origins[group] - origins[group[0]]).tolist()):
            banded[:, row, first : first + lags] = taps.T
        found[:, group] = banded[:, :, max(-begin, 0) :] @ table[max(begin, 0) : end]
    return found


def _regress(data: Examples, table: Floats, taps: Floats, steps: Ints, kinds: Ints) -> Floats:
    """Regress what `taps` (lags, horizon) miss of the last column on the same of the others."""
    origins = thin(data.origins(len(taps)), _ROWS)
    real, parts, times = ~np.isnan(data.targets(origins)), [], []
    predicted = _filtered(table, taps[:, steps - 1], origins)
    for step, own in zip(steps.tolist(), predicted, strict=True):
        at = origins[real[:, step - 1]]
        misses = table[at + step] - own[real[:, step - 1]]
        parts.append(misses - misses.mean(axis=0) if len(at) else misses)
        times.append(data.times[at])
    when = np.concatenate(times)
    rows = np.concatenate(parts)[np.argsort(when, kind="stable")]
    x, y = rows[:, :-1], rows[:, -1]
    # Two stretches are each forecast from those before them.
    cuts = [int(share * len(y)) for share in (0.5, 0.75, 1)]
    folds = [(x[:a].T @ x[:a], x[:a].T @ y[:a], slice(a, b)) for a, b in pairwise(cuts)]

    def solve(gram: Floats, moment: Floats, used: Bools, penalty: float) -> Floats:
        found = np.zeros(len(kinds))
        damping = np.where(kinds[used] == OWN, 1e-2, 1) * penalty * len(y)
        found[used] = np.linalg.solve(gram[np.ix_(used, used)] + np.diag(damping), moment[used])
        return found

    # A further kind of term is kept only if it leaves no more than this share of the error.
    worth = 1 - max(0.01, 0.4 / np.sqrt(len(origins)))

    def errors(on: tuple[bool, ...]) -> Floats:
        """For each penalty."""
        used, total = np.array(on)[kinds], np.zeros(len(_PENALTIES))
        for gram, moment, own in folds:
            fits = np.column_stack([solve(gram, moment, used, p) for p in _PENALTIES])
            total += np.abs(y[own, None] - x[own] @ fits).sum(axis=0)
        scores: Floats = total / worth ** sum(on)
        return scores

    options = [(False, True) if kind in kinds else (False,) for kind in range(TIMETABLE + 1)]
    nested = [
        on for on in product(*options) if on[OWN] or not (on[LAGGED] or on[BENT] or on[DAILY])
    ]
    best, penalty = divmod(int(np.argmin([errors(on) for on in nested])), len(_PENALTIES))
    return solve(x.T @ x, x.T @ y, np.array(nested[best])[kinds], _PENALTIES[penalty])
