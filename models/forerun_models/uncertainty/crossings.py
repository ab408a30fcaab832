"""Whether and when sample paths cross a limit."""

import math
from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.errors import ParameterError


@dataclass(frozen=True)
class Limit:
    """Crossed by a value over `above` or under `below`. With both, by leaving the band between."""

    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if self.above is None and self.below is None:
            raise ParameterError("A limit needs `above` or `below`.")
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ParameterError(
                f"A limit with `below` {self.below:.10g} and `above` {self.above:.10g} is always "
                "crossed. `below` must be the lower one."
            )

    def is_crossed_by(self, values: Floats) -> Bools:
        low = -math.inf if self.below is None else self.below
        return (values > (math.inf if self.above is None else self.above)) | (values < low)

    def chance_by_step(self, paths: Floats) -> Floats:
        """The share of `paths` (count, horizon) that have crossed by each step."""
        shares: Floats = np.logical_or.accumulate(self.is_crossed_by(paths), axis=1).mean(axis=0)
        return shares


@dataclass(frozen=True)
class Crossing:
    """`by_step` (origins, horizon) is the chance that the limit has been crossed by each step."""

    by_step: Floats

    @property
    def probability(self) -> Floats:
        """For each origin, of a crossing at any step."""
        return self.by_step[:, -1]

    def first_step(self, level: float) -> Ints:
        """For each origin, the first step by which the chance is `level`. 0 if it never is."""
        reached = self.by_step >= level
        return np.where(reached[:, -1], reached.argmax(axis=1) + 1, 0)
