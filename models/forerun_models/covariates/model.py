"""The covariate model: what other signals and the calendar do to a series.

It wraps any strategy. The effect of what is known ahead is taken out of the readings before the
strategy sees them. `forecasts.py` puts it back, and applies the corrections.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats, Ints, Weights
from forerun_models.base.budget import Budget
from forerun_models.base.errors import HistoryError
from forerun_models.base.sizes import MAX_COVARIATES
from forerun_models.covariates import past_correction
from forerun_models.covariates.alignment import best_shift
from forerun_models.covariates.effects import (
    PERIODS,
    Cycle,
    Terms,
    cycles_in,
    fit_effect,
    owners_of,
    slots_in,
    step_of,
)
from forerun_models.covariates.gains import fit_gains
from forerun_models.covariates.signals import Covariates, Signal
from forerun_models.series.clock import Clock
from forerun_models.series.gaps import hold_forward
from forerun_models.series.seasons import common_season

# These bound time and memory: the steps of a signal's past that are read, the entries in the table
# of regressors that an effect is fitted on, and the rows of that table that are made at once.
_LONGEST_REACH, _FITTED_CELLS, _CELLS_AT_ONCE = 1_024, 3_000_000, 20_000
# Features are clipped at this many standard deviations, and gains at this factor, so that a faulty
# signal cannot throw a forecast. Both are guesses.
_MOST_SCALED, _MOST_GAIN = 12, 50
# Effects that multiply act on the readings plus this share of their mean, so that a zero has a
# logarithm. No effect multiplies by more than e to the second number. Both are guesses.
_OFFSET_SHARE, _LARGEST_LOG = 0.1, 5
# The most cells of a cycle that are searched for readings with no times. It bounds the time.
_MOST_SEARCHED = 90_000


class CovariateSpec(BaseModel):
    """Which signals and calendar cycles are read, and `reach` steps back.

    The readings are scaled by `centre` and `scale` for the regressions. A calendar that is
    `optional` was only tried, so the model must also work without local times. They are then
    inferred, from the `step` and the `end` of the training times in seconds. With an `offset`,
    the effects multiply the readings plus that, and so are on a logarithmic scale.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    signals: tuple[Signal, ...] = Field(max_length=MAX_COVARIATES)
    cycles: tuple[Cycle, ...] = Field(max_length=3)
    calendar: bool
    optional: bool = False
    step: float = Field(1, gt=0, le=1e9)
    end: float = Field(0, ge=-1e11, le=1e11)
    slots: Literal[0, 24, 48]
    reach: int = Field(ge=2, le=_LONGEST_REACH)
    centre: float
    scale: float = Field(gt=0)
    offset: float | None = Field(None, gt=0)

    @property
    def effect_scale(self) -> float:
        """The unit of the effect's coefficients."""
        return self.scale if self.offset is None else 1.0


@dataclass(frozen=True)
class Inputs:
    """One series' covariates, scaled and with no gap, and its local times."""

    signals: list[Floats]
    clock: Clock


@dataclass(frozen=True)
class CovariateModel:
    """`effect` has a coefficient for each term, then a constant.
    `past_coefficients` has a row for each step ahead.

    `gains` has a row for each series of a fleet: its factor on the calendar's part of the effect,
    and on each future signal's. `interactions` is a forest, if one helped.
    """

    spec: CovariateSpec
    effect: Floats
    past_coefficients: Floats
    gains: Floats
    interactions: Weights | None = None

    @property
    def has_effect(self) -> bool:
        return bool(self.effect.any() or self.past_coefficients.any() or self.interactions)

    @cached_property
    def uses_calendar(self) -> bool:
        kinds = self._table(Inputs([np.zeros(1)] * len(self.spec.signals), Clock.blank(1)), 0, 1)[1]
        return bool(self.effect[:-1][owners_of(kinds) == 0].any())

    @cached_property
    def _terms(self) -> Terms:
        knots = [signal.knots for signal in self.spec.signals if signal.is_future]
        spec = self.spec
        return Terms(spec.reach, knots, spec.cycles, spec.calendar, spec.slots)

    @classmethod
    def fit(
        cls,
        readings: list[Floats],
        given: list[Covariates],
        horizon: int,
        budget: Budget,
        members: int,
        multiplies: bool,
    ) -> "CovariateModel":
        """With no corrections yet. `readings` are free of spikes, and `given` are theirs."""
        pairs, first = list(zip(readings, given, strict=True)), given[0]
        signals = tuple(
            Signal.fit(name, name in first.future, [own.row(name, len(y)) for y, own in pairs])
            for name in (*first.past, *first.future)
        )
        timed = bool(first.calendar or (first.future and first.local_times is not None))
        seconds = [_clock(own, len(y)).seconds for y, own in pairs if timed]
        cycles = cycles_in(seconds) if timed else ()
        own_scale = Signal.fit("readings", False, readings)
        season = common_season(readings, budget.options.periods)
        spec = CovariateSpec(
            signals=signals,
            cycles=cycles,
            calendar=bool(first.calendar),
            optional=first.calendar == "auto" and not first.future,
            step=max(step_of(seconds), 1e-3) if cycles else 1,
            end=seconds[0][-1] if cycles else 0,
            slots=slots_in(seconds) if first.calendar and "day" in cycles else 0,
            reach=int(np.clip(2 * horizon, 16, _LONGEST_REACH)),
            centre=own_scale.centre,
            scale=own_scale.scale,
            offset=_OFFSET_SHARE * abs(own_scale.centre) + 1e-300 if multiplies else None,
        )
        made = cls.blank(spec, horizon, members)
        if len(made.effect) == 1:
            return made
        # The newest cells of as many series as fit, and enough of each to learn from.
        cells = max(_FITTED_CELLS // len(made.effect), 8 * horizon)
        each = max(cells // len(pairs), min(cells, 8 * max(horizon, season, 50)))
        scaled, tables = [], []
        for y, own in pairs[:: -(-len(pairs) * each // cells)]:
            end = int(np.flatnonzero(~np.isnan(y))[-1]) + 1
            table, kinds = made._table(made.inputs(own, end), max(end - each, 0), end)
            scaled.append(made._on_effect_scale(y[:end][-each:]))
            tables.append(table)
        coefficients = fit_effect(scaled, tables, kinds, horizon, season, budget, spec.optional)
        constant = -np.concatenate([table @ coefficients for table in tables]).mean()
        made = replace(made, effect=np.append(coefficients, constant))
        if members and coefficients.any():
            made = replace(made, gains=np.array([made._gains(*p, each, season) for p in pairs]))
        return made

    def _on_effect_scale(self, readings: Floats) -> Floats:
        spec = self.spec
        if spec.offset is None:
            return (readings - spec.centre) / spec.scale
        return np.log((np.maximum(readings, 0) + spec.offset) / (abs(spec.centre) + spec.offset))

    def _gains(self, readings: Floats, given: Covariates, cells: int, season: int) -> Floats:
        end = int(np.flatnonzero(~np.isnan(readings))[-1]) + 1
        table, kinds = self._table(self.inputs(given, end), max(end - cells, 0), end)
        parts = np.equal(owners_of(kinds)[:, None], np.arange(self.gains.shape[1]))
        effects = self.spec.scale * table @ (self.effect[:-1, None] * parts)
        return fit_gains(readings[:end][-cells:], effects, season).clip(-_MOST_GAIN, _MOST_GAIN)

    @classmethod
    def blank(cls, spec: CovariateSpec, horizon: int, members: int) -> "CovariateModel":
        """One that changes nothing, with the shapes that any other has."""
        gains = np.ones((members, 1 + sum(signal.is_future for signal in spec.signals)))
        made = cls(spec, np.zeros(0), np.zeros(0), gains)
        inputs = Inputs([np.zeros(1)] * len(spec.signals), Clock.blank(1))
        count = made.features(np.zeros(1), inputs, np.zeros(1, np.int64)).shape[1]
        terms = len(made._table(inputs, 0, 1)[1])
        return cls(spec, np.zeros(terms + 1), np.zeros((horizon, count + 1)), gains)

    def inputs(self, given: Covariates, length: int, planned_from: int | None = None) -> Inputs:
        """The first `length` cells. From `planned_from` on, the future ones may have no gap."""
        rows = []
        for signal in self.spec.signals:
            if signal.name not in (given.future if signal.is_future else given.past):
                kind = "future" if signal.is_future else "past"
                raise HistoryError(f"The model needs the {kind} covariate {signal.name!r}.")
            row, planned = (
                given.row(signal.name, length),
                length if planned_from is None else planned_from,
            )
            if signal.is_future and (missing := np.flatnonzero(np.isnan(row[planned:]))).size:
                raise HistoryError(
                    f"The future covariate {signal.name!r} has no value for step {missing[0] + 1}."
                )
            if not signal.is_future:
                row[planned:] = np.nan
            rows.append(signal.scaled(row, planned))
        unused = self.spec.optional and given.local_times is None and not self.uses_calendar
        if unused or not self.spec.cycles:
            return Inputs(rows, Clock.blank(length))
        return Inputs(rows, _clock(given, length))

    def must_infer_times(self, given: Covariates | None) -> bool:
        untimed = given is None or given.local_times is None
        return untimed and self.spec.optional and self.uses_calendar

    def with_inferred_times(
        self, given: Covariates | None, values: Floats, horizon: int
    ) -> Covariates:
        """With local times for `values` and `horizon` more cells, from the newest two cycles."""
        end = int(np.flatnonzero(~np.isnan(values))[-1]) + 1
        cycle = len(self._calendar_effect) // 3
        recent = values[:end][-2 * cycle :]
        if self.spec.offset is not None:
            recent = self._on_effect_scale(recent)
        shift = best_shift(recent, self._calendar_effect[: len(recent) + cycle])
        cells = np.arange(len(values) + horizon) + shift - (end - len(recent))
        seconds = np.rint(self.spec.end + self.spec.step * cells).astype(np.int64)
        own = Covariates() if given is None else given
        return replace(own, local_times=seconds.astype("datetime64[s]"))

    @cached_property
    def _calendar_effect(self) -> Floats:
        """From the end of training on, for three of the longest cycle that can be searched."""
        lengths = [round(PERIODS[name] / self.spec.step) for name in self.spec.cycles]
        cycle = max((n for n in lengths if 0 < n <= _MOST_SEARCHED), default=_MOST_SEARCHED)
        seconds = self.spec.end + self.spec.step * np.arange(3 * cycle)
        signals = [np.zeros(len(seconds))] * len(self.spec.signals)
        return self.effect_at(Inputs(signals, Clock(seconds, np.zeros(0))), -1)

    def _table(self, inputs: Inputs, begin: int, end: int) -> tuple[Floats, Ints]:
        early = max(begin - self.spec.reach, 0)
        pairs = zip(self.spec.signals, inputs.signals, strict=True)
        ahead = [row[early:end] for signal, row in pairs if signal.is_future]
        table, kinds = self._terms.of(ahead, inputs.clock.part(slice(early, end)))
        return table[begin - early :], kinds

    def effect_at(self, inputs: Inputs, member: int, first: int = 0) -> Floats:
        """What those known ahead add to each cell from `first` on, or to its logarithm.

        `member` is the series' row in the fleet, or -1.
        """
        length = len(inputs.clock.seconds)
        if not self.effect.any():
            return np.zeros(length)
        sums = [np.zeros(first)]
        for begin in range(first, length, _CELLS_AT_ONCE):
            table, kinds = self._table(inputs, begin, min(begin + _CELLS_AT_ONCE, length))
            gains = self.gains[member, owners_of(kinds)] if member >= 0 else 1.0
            sums.append(table @ (gains * self.effect[:-1]))
        effect: Floats = self.spec.effect_scale * (np.concatenate(sums) + self.effect[-1])
        return effect

    def removed(self, values: Floats, effect: Floats) -> Floats:
        return self.restored(values, -effect)

    def restored(self, values: Floats, effect: Floats) -> Floats:
        if (offset := self.spec.offset) is None:
            return values + effect
        factors: Floats = np.exp(effect.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return (values + offset) * factors - offset

    def scaled(self, values: Floats) -> Floats:
        """With no gap."""
        return np.nan_to_num((hold_forward(values) - self.spec.centre) / self.spec.scale)

    def features(self, values: Floats, inputs: Inputs, origins: Ints) -> Floats:
        """The past correction's inputs. `values` are the readings without their effect."""
        found = past_correction.features(
            self.scaled(values), inputs.signals, origins, self.spec.reach
        )
        return found.clip(-_MOST_SCALED, _MOST_SCALED)


def _clock(given: Covariates, length: int) -> Clock:
    if (clock := given.clock(length)) is None:
        raise HistoryError("The model reads the clock, and needs `local_times` for every cell.")
    return clock
