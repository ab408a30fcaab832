"""A model's distribution over paths: a mixture of sources, each a kind of similar past moments."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.uncertainty.drifting import around, handed_over
from forerun_models.uncertainty.error_paths import ErrorPaths
from forerun_models.uncertainty.origins import Origins
from forerun_models.uncertainty.outcomes import Outcomes, searched_steps
from forerun_models.uncertainty.phases import phase_factors, phase_reach
from forerun_models.uncertainty.predictors import SpreadRegression
from forerun_models.uncertainty.sources import DRIFT, SHARES, Source, draws
from forerun_models.uncertainty.states import Feature, Scales, describe


@dataclass(frozen=True)
class Distribution:
    """`shares` has the source of each equal share of the paths.

    `fallback` is a source of errors with no features. It serves where the origin is unlike every
    past moment. With `by_median`, the paths' median replaces the strategy's point forecast.
    `phase_weight` is the share of the errors' size that follows the phase of each step. With
    `follows_drift`, the point forecast is the paths' median wherever the drift network has a part
    in them. Without, the network's paths are moved to lie around the strategy's own forecast.
    `spread` scales the errors by what is known at each origin and step.
    """

    errors: ErrorPaths
    shares: tuple[Source, ...]
    fallback: Source
    scales: Scales
    by_median: bool = False
    phase_weight: float = 0.0
    follows_drift: bool = False
    spread: SpreadRegression | None = None

    @cached_property
    def is_unconditional(self) -> bool:
        """Whether all origins have the same errors, apart from their size."""
        return all(source == self.fallback for source in self.shares)

    @cached_property
    def _sources(self) -> dict[Source, Bools]:
        """Each source, and the shares that are its."""
        return {s: np.array([own == s for own in self.shares]) for s in self.shares}

    @cached_property
    def _of_outcomes(self) -> list[Source]:
        return [source for source in self._sources if source.of == "outcomes"]

    @cached_property
    def _error_features(self) -> set[Feature]:
        return {f for source in self.shares if source.of == "errors" for f in source.features}

    def trimmed(self) -> "Distribution":
        """Without the stored states that none of its sources reads."""
        return replace(self, errors=self.errors.keeping(self._error_features))

    @property
    def uses_clock(self) -> bool:
        return any({"time_of_day", "day_off"} & set(source.features) for source in self.shares)

    @property
    def context(self) -> int:
        """Steps of history that it reads."""
        reach = self.scales.reach if self._error_features else 0
        phases = phase_reach(self.scales.period) if self.phase_weight else 0
        return max(searched_steps(self.scales), reach, phases)

    def follows_drift_at(self, origins: Origins, row: int) -> bool:
        """An angle does not, because it comes round again."""
        return self.follows_drift and not origins.history(row).kind.full_turn

    def drift_shares(self, origins: Origins, row: int) -> Bools:
        """The shares that are the drift network's within the horizon.

        At an origin unlike any held-out one it has all, since their errors say nothing of it.
        """
        if not self.follows_drift_at(origins, row):
            return np.zeros(SHARES, np.bool_)
        if not origins.usual[row]:
            return np.ones(SHARES, np.bool_)
        return self._sources.get(DRIFT, np.zeros(SHARES, np.bool_))

    def drifts(self, origins: Origins, row: int) -> bool:
        """Whether the drift network has a part in this origin's paths."""
        is_far = origins.steps[row, -1] > self.scales.horizon
        return bool(is_far or self.drift_shares(origins, row).any())

    def scaled_by_phase(self, origins: Origins) -> Origins:
        if not self.phase_weight:
            return origins
        factors = phase_factors(origins.spread_by_phase(self.scales.period), self.phase_weight)
        return replace(origins, scale=origins.scale * factors)

    def offsets(self, steps: Ints, count: int) -> Floats:
        """The `fallback`'s errors, (count, steps)."""
        return self.errors.offsets(self.fallback, draws(count, self.fallback.mirrored), steps)

    def paths(self, origins: Origins, row: int, count: int, drift: Floats | None = None) -> Floats:
        """(count, steps), as the kind is modelled. More paths leave the first as they were.

        `drift` has the network's paths, if the origin `drifts`.
        """
        steps, is_counter = origins.steps[row], origins.history(row).kind.name == "counter"
        known = int(steps.searchsorted(self.scales.horizon, "right"))
        if drift is None:
            return self._drawn(origins, row, count, known)
        own = ~self.drift_shares(origins, row)[draws(count, False).share]
        near = drift[:, :known].copy()
        if known and own.any():
            near[own] = self._drawn(origins, row, count, known)[own]
        if known == len(steps):
            return near
        if not self.follows_drift_at(origins, row):
            drift = around(origins.centre[row], near, drift, is_counter)
        return handed_over(near, drift, steps, own, is_counter)

    def _drawn(self, origins: Origins, row: int, count: int, known: int) -> Floats:
        """The model's own paths, at the first `known` steps."""
        steps = origins.steps[row, :known]
        centre, scale = origins.centre[row, :known], origins.scale[row, :known]
        if self.is_unconditional or not origins.usual[row]:
            unconditional: Floats = centre + scale * self.offsets(steps, count)
            return unconditional
        outcomes = distances = None
        if self._of_outcomes:
            outcomes = find_outcomes(origins, row, self._of_outcomes, self.scales)
        if self._error_features:
            state = states_at(origins, np.array([row]), self.scales, self._error_features)
            distances = {name: own[0] for name, own in self.errors.distances(state).items()}
        paths = np.empty((count, len(steps)))
        for source, shares in self._sources.items():
            unsuited = source.of == "outcomes" and not (outcomes and outcomes.suits(source))
            if unsuited or source == DRIFT:
                source = self.fallback
            drawn = draws(count, source.mirrored)
            drawn = drawn.take(own := np.flatnonzero(shares[drawn.share]))
            if source.of == "outcomes" and outcomes:
                paths[own] = outcomes.paths([source], drawn.place, steps)[0]
            else:
                paths[own] = centre + scale * self.errors.offsets(source, drawn, steps, distances)
        return paths


def find_outcomes(
    origins: Origins, row: int, sources: list[Source], scales: Scales
) -> Outcomes | None:
    values, clock = origins.recent(row, searched_steps(scales))
    return Outcomes.find(values, clock, sources, scales, origins.history(row).kind.full_turn)


def states_at(
    origins: Origins, rows: Ints, scales: Scales, wanted: Collection[Feature]
) -> dict[Feature, Floats]:
    """The features of these origins in the model's units, each as (columns, rows)."""
    parts, series = [], origins.series[rows]
    for number in np.unique(series):
        history, lasts = origins.histories[number], origins.last[rows[series == number]]
        begin = max(int(lasts.min()) + 1 - scales.reach, 0)
        with np.errstate(over="ignore"):
            scaled = (history.values[begin : lasts.max() + 1] - history.centre) / history.scale
        scaled = scaled.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        found = describe(scaled, lasts - begin, scales, wanted)
        # An angle's level depends on the turns that it has made, so only its changes count.
        for name in found.keys() & {"level", "cycle"} if history.kind.full_turn else ():
            found[name] = found[name] - scaled[lasts - begin]
        parts.append(found)
    order = np.argsort(np.argsort(series, kind="stable"))
    return {name: np.hstack([found[name] for found in parts])[:, order] for name in parts[0]}
