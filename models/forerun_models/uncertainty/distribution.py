"""A model's distribution over paths: a mixture of sources, each a kind of similar past moments."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.uncertainty.error_paths import ErrorPaths
from forerun_models.uncertainty.origins import Origins
from forerun_models.uncertainty.outcomes import Outcomes, memory
from forerun_models.uncertainty.sources import Source, draws
from forerun_models.uncertainty.states import Feature, Scales, describe


@dataclass(frozen=True)
class Distribution:
    """`shares` has the source of each equal share of the paths.

    `fallback` is a source of errors with no features. It serves where the origin is unlike every
    past moment. With `by_median`, the paths' median replaces the strategy's point forecast.
    """

    errors: ErrorPaths
    shares: tuple[Source, ...]
    fallback: Source
    scales: Scales
    by_median: bool = False

    @cached_property
    def is_unconditional(self) -> bool:
        """Whether all origins have the same errors, apart from their size."""
        return all(source == self.fallback for source in self.shares)

    @cached_property
    def _sources(self) -> dict[Source, list[int]]:
        return {s: [n for n, own in enumerate(self.shares) if own == s] for s in self.shares}

    @cached_property
    def _of_outcomes(self) -> list[Source]:
        return [source for source in self._sources if source.of == "outcomes"]

    @cached_property
    def _error_features(self) -> set[Feature]:
        return {f for source in self.shares if source.of == "errors" for f in source.features}

    @property
    def uses_clock(self) -> bool:
        return any({"time_of_day", "day_off"} & set(source.features) for source in self.shares)

    @property
    def context(self) -> int:
        """Steps of history that it reads."""
        reach = self.scales.reach if self._error_features else 0
        return max(memory(self.scales) if self._of_outcomes else 0, reach)

    def offsets(self, steps: Ints, count: int) -> Floats:
        """The `fallback`'s errors, (count, steps)."""
        return self.errors.offsets(self.fallback, draws(count, self.fallback.mirrored), steps)

    def paths(self, origins: Origins, row: int, count: int) -> Floats:
        """(count, steps), as the kind is modelled. More paths leave the first as they were."""
        steps, centre, scale = origins.steps[row], origins.centre[row], origins.scale[row]
        if self.is_unconditional or not origins.usual[row]:
            unconditional: Floats = centre + scale * self.offsets(steps, count)
            return unconditional
        outcomes = distances = None
        if self._of_outcomes:
            outcomes = find_outcomes(origins, row, self._of_outcomes, self.scales)
        if self._error_features:
            state = state_at(origins, row, self.scales, self._error_features)
            distances = self.errors.distances(state)
        paths = np.empty((count, len(steps)))
        for source, shares in self._sources.items():
            if source.of == "outcomes" and not (outcomes and outcomes.suits(source)):
                source = self.fallback
            drawn = draws(count, source.mirrored)
            drawn = drawn.take(own := np.flatnonzero(np.isin(drawn.share, shares)))
            if source.of == "outcomes" and outcomes:
                paths[own] = outcomes.paths(source, drawn.place, steps)
            else:
                paths[own] = centre + scale * self.errors.offsets(source, drawn, steps, distances)
        return paths


def find_outcomes(
    origins: Origins, row: int, sources: list[Source], scales: Scales
) -> Outcomes | None:
    values, clock = origins.recent(row, memory(scales))
    return Outcomes.find(values, clock, sources, scales, origins.history(row).kind.full_turn)


def state_at(
    origins: Origins, row: int, scales: Scales, wanted: Collection[Feature]
) -> dict[Feature, Floats]:
    """The origin's features in the model's units, each as (columns, 1)."""
    history, values = origins.history(row), origins.recent(row, scales.reach)[0]
    with np.errstate(over="ignore"):
        scaled = ((values - history.centre) / history.scale).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if history.kind.full_turn:
        # An angle's level depends on the turns that it has made, so only its changes count.
        scaled = scaled - scaled[-1]
    return describe(scaled, np.array([len(scaled) - 1]), scales, wanted)
