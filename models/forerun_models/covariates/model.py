"""The fitted part of a model that reads covariates. See `covariates.py`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.budget import Budget
from forerun_models.base.errors import HistoryError
from forerun_models.base.sizes import MAX_COVARIATES
from forerun_models.covariates import past_correction as leads
from forerun_models.covariates.effects import (
    Cycle,
    Terms,
    cycles_in,
    fit_effect,
    owners_of,
    slots_in,
)
from forerun_models.covariates.gains import fit_gains
from forerun_models.covariates.signals import Covariates, Signal
from forerun_models.transforms.gaps import hold_forward
from forerun_models.transforms.seasons import common_season

_LONGEST_REACH = 1_024
# Of the table of terms that an effect is fitted on, and of one that is made to apply it.
_FITTED_CELLS, _CELLS_AT_ONCE = 3_000_000, 20_000
_MOST_SCALED, _MOST_GAIN = 12, 50


class Wiring(BaseModel):
    """What is read. The readings are scaled by `centre` and `scale` for the regressions."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    signals: tuple[Signal, ...] = Field(max_length=MAX_COVARIATES)
    cycles: tuple[Cycle, ...] = Field(max_length=3)
    calendar: bool
    slots: Literal[0, 24, 48]
    reach: int = Field(ge=2, le=_LONGEST_REACH)
    centre: float
    scale: float = Field(gt=0)


@dataclass(frozen=True)
class Inputs:
    """One series' covariates, scaled and with no gap, and its local times in seconds."""

    signals: list[Floats]
    seconds: Floats


@dataclass(frozen=True)
class Influence:
    """`effect` has a coefficient for each term, then a constant. `leads` has a row a step.

    `gains` has a row for each series of a fleet: its factor on the calendar's part of the effect,
    and on each future signal's.
    """

    wiring: Wiring
    effect: Floats
    leads: Floats
    gains: Floats

    @cached_property
    def _terms(self) -> Terms:
        knots = [signal.knots for signal in self.wiring.signals if signal.is_future]
        wiring = self.wiring
        return Terms(wiring.reach, knots, wiring.cycles, wiring.calendar, wiring.slots)

    @classmethod
    def fit(
        cls,
        readings: list[Floats],
        given: list[Covariates],
        horizon: int,
        budget: Budget,
        members: int,
    ) -> "Influence":
        """With no leads yet. `readings` are free of spikes, and `given` are theirs."""
        pairs, first = list(zip(readings, given, strict=True)), given[0]
        signals = tuple(
            Signal.fit(name, name in first.future, [own.row(name, len(y)) for y, own in pairs])
            for name in (*first.past, *first.future)
        )
        timed = first.calendar or bool(first.future and first.local_times is not None)
        seconds = [_seconds(own, len(y)) for y, own in pairs if timed]
        cycles = cycles_in(seconds) if timed else ()
        own_scale = Signal.fit("readings", False, readings)
        season = common_season(readings, budget.options.periods)
        wiring = Wiring(
            signals=signals,
            cycles=cycles,
            calendar=first.calendar,
            slots=slots_in(seconds) if first.calendar and "day" in cycles else 0,
            reach=int(np.clip(2 * horizon, 16, _LONGEST_REACH)),
            centre=own_scale.centre,
            scale=own_scale.scale,
        )
        made = cls.blank(wiring, horizon, members)
        if len(made.effect) == 1:
            return made
        # The newest cells of as many series as fit, and enough of each to learn from.
        cells = max(_FITTED_CELLS // len(made.effect), 8 * horizon)
        each = max(cells // len(pairs), min(cells, 8 * max(horizon, season, 50)))
        scaled, tables = [], []
        for y, own in pairs[:: -(-len(pairs) * each // cells)]:
            end = int(np.flatnonzero(~np.isnan(y))[-1]) + 1
            table, kinds = made._table(made.inputs(own, end), max(end - each, 0), end)
            scaled.append((y[:end][-each:] - wiring.centre) / wiring.scale)
            tables.append(table)
        coefficients = fit_effect(scaled, tables, kinds, horizon, season, budget)
        constant = -np.concatenate([table @ coefficients for table in tables]).mean()
        made = replace(made, effect=np.append(coefficients, constant))
        if members and coefficients.any():
            made = replace(made, gains=np.array([made._gains(*p, each, season) for p in pairs]))
        return made

    def _gains(self, readings: Floats, given: Covariates, cells: int, season: int) -> Floats:
        end = int(np.flatnonzero(~np.isnan(readings))[-1]) + 1
        table, kinds = self._table(self.inputs(given, end), max(end - cells, 0), end)
        parts = np.equal(owners_of(kinds)[:, None], np.arange(self.gains.shape[1]))
        effects = self.wiring.scale * table @ (self.effect[:-1, None] * parts)
        return fit_gains(readings[:end][-cells:], effects, season).clip(-_MOST_GAIN, _MOST_GAIN)

    @classmethod
    def blank(cls, wiring: Wiring, horizon: int, members: int) -> "Influence":
        """One that changes nothing, with the shapes that any other has."""
        gains = np.ones((members, 1 + sum(signal.is_future for signal in wiring.signals)))
        made = cls(wiring, np.zeros(0), np.zeros(0), gains)
        inputs = Inputs([np.zeros(1)] * len(wiring.signals), np.zeros(1))
        count = made.features(np.zeros(1), inputs, np.zeros(1, np.int64)).shape[1]
        terms = len(made._table(inputs, 0, 1)[1])
        return cls(wiring, np.zeros(terms + 1), np.zeros((horizon, count + 1)), gains)

    def inputs(self, given: Covariates, length: int, planned_from: int | None = None) -> Inputs:
        """The first `length` cells. From `planned_from` on, the future ones may have no gap."""
        rows = []
        for signal in self.wiring.signals:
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
        return Inputs(rows, _seconds(given, length) if self.wiring.cycles else np.zeros(length))

    def _table(self, inputs: Inputs, begin: int, end: int) -> tuple[Floats, Ints]:
        early = max(begin - self.wiring.reach, 0)
        pairs = zip(self.wiring.signals, inputs.signals, strict=True)
        ahead = [row[early:end] for signal, row in pairs if signal.is_future]
        table, kinds = self._terms.of(ahead, inputs.seconds[early:end])
        return table[begin - early :], kinds

    def added(self, inputs: Inputs, member: int) -> Floats:
        """What those known ahead add to each cell, in the readings' units.

        `member` is the series' row in the fleet, or -1.
        """
        length = len(inputs.seconds)
        if not self.effect.any():
            return np.zeros(length)
        sums = []
        for begin in range(0, length, _CELLS_AT_ONCE):
            table, kinds = self._table(inputs, begin, min(begin + _CELLS_AT_ONCE, length))
            gains = self.gains[member, owners_of(kinds)] if member >= 0 else 1.0
            sums.append(table @ (gains * self.effect[:-1]))
        added: Floats = self.wiring.scale * (np.concatenate(sums) + self.effect[-1])
        return added

    def _scaled(self, values: Floats) -> Floats:
        return np.nan_to_num((hold_forward(values) - self.wiring.centre) / self.wiring.scale)

    def features(self, values: Floats, inputs: Inputs, origins: Ints) -> Floats:
        """For the leads. `values` are the readings without what is `added`."""
        found = leads.features(self._scaled(values), inputs.signals, origins, self.wiring.reach)
        return found.clip(-_MOST_SCALED, _MOST_SCALED)

    def moves(self, forecasts: Floats, last: Floats) -> Floats:
        return (forecasts - last[:, None]) / self.wiring.scale

    def with_leads(self, features: Floats, moves: Floats, errors: Floats) -> "Influence":
        return replace(self, leads=leads.fit_leads(features, moves, errors / self.wiring.scale))

    def correction(self, features: Floats, moves: Floats, steps: Ints) -> Floats:
        return self.wiring.scale * leads.apply(self.leads, features, moves, steps)


def _seconds(given: Covariates, length: int) -> Floats:
    if given.local_times is None or len(given.local_times) < length:
        raise HistoryError("The model reads the clock, and needs `local_times` for every cell.")
    return given.local_times[:length].astype("datetime64[s]").astype(np.float64)
