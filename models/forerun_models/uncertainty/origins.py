"""What a distribution of paths is given about each forecast's origin."""

from dataclasses import dataclass, fields, replace

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.transforms.bounds import bounds_at
from forerun_models.transforms.clock import Clock
from forerun_models.transforms.kinds import Kind
from forerun_models.uncertainty.extremes import EXTREME_STEPS, extremes_along
from forerun_models.uncertainty.phases import phase_reach, spread_by_phase


@dataclass(frozen=True)
class History:
    """One series as its `kind` is modelled, in its own units.

    The model's units are `(value - centre) / scale`. `extremes` (2, cells) has each step's lowest
    and highest reading, if limits concern those. With `wears` it measures a part that wears out.
    """

    values: Floats
    kind: Kind
    clock: Clock | None = None
    centre: float = 0.0
    scale: float = 1.0
    extremes: Floats | None = None
    wears: bool = False


@dataclass(frozen=True)
class Origins:
    """Each array has a row for each origin. Values are as the kind is modelled.

    Attributes:
        series: The origin's place in `histories`.
        last: The cell of its last usable reading.
        steps: The steps after that reading which are forecast, in rising order.
        centre: The point forecast at each of those.
        scale: What the stored errors are multiplied by at each of those.
        usual: Whether the recent residuals are of a size that the model has seen.
        floor, ceiling: What no modelled value may pass.
        total: A counter's last reading.
        low, high: What no reading may pass.
    """

    histories: list[History]
    series: Ints
    last: Ints
    steps: Ints
    centre: Floats
    scale: Floats
    usual: Bools
    floor: Floats
    ceiling: Floats
    total: Floats
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.series)

    def take(self, rows: Ints) -> "Origins":
        arrays = {each.name: getattr(self, each.name)[rows] for each in fields(self)[1:]}
        return replace(self, **arrays)

    def history(self, row: int) -> History:
        return self.histories[int(self.series[row])]

    def recent(self, row: int, length: int) -> tuple[Floats, Clock | None]:
        """At most `length` cells up to the origin's last usable reading, and their times."""
        history, end = self.history(row), int(self.last[row]) + 1
        cells = slice(max(end - length, 0), end)
        return history.values[cells], history.clock and history.clock.part(cells)

    def inside_bounds(self, lower: Bools | bool = True, upper: Bools | bool = True) -> "Origins":
        """With the point forecasts above the floor where `lower`, and below the ceiling where
        `upper`. A forecast beyond a bound that the readings then rest on has made no error."""
        floor, ceiling = np.where(lower, self.floor, -np.inf), np.where(upper, self.ceiling, np.inf)
        return replace(self, centre=self.centre.clip(floor[:, None], ceiling[:, None]))

    def spread_by_phase(self, period: int) -> Floats:
        """At each origin and step."""
        spread = np.ones(self.steps.shape)
        for row in range(len(self) if period > 1 else 0):
            values = self.recent(row, phase_reach(period))[0]
            spread[row] = spread_by_phase(values, period, self.steps[row])
        return spread

    def reached(self, row: int, paths: Floats, steps: Ints, period: int) -> Floats:
        """What limits are tested against along `paths` of readings: (1 or 2, count, steps)."""
        if (extremes := self.history(row).extremes) is None:
            return paths[None]
        means, end = self.recent(row, EXTREME_STEPS)[0], int(self.last[row]) + 1
        known = extremes[:, end - len(means) : end]
        return self.readings(row, extremes_along(paths, steps, means, known, period))

    def readings(self, row: int, modelled: Floats) -> Floats:
        """Paths (..., steps) as readings: inside the bounds, and for a counter added up.

        With nothing to change, they are no copy.
        """
        paths, floor, ceiling = modelled, self.floor[row], self.ceiling[row]
        if floor > -np.inf or ceiling < np.inf:
            paths = modelled.clip(floor, ceiling)
        if self.history(row).kind.name != "counter":
            return paths
        totals: Floats = self.total[row] + paths.cumsum(axis=-1)
        return totals.clip(self.low[row], self.high[row])


def range_at(
    history: History,
    readings: Floats,
    cells: Ints,
    inferred: tuple[float, float],
    given: tuple[float | None, float | None] = (None, None),
) -> Floats:
    """The last five fields of `Origins`, (5, cells).

    The user's `given` bounds override the `inferred` ones. An angle has none.
    """
    low, high = -np.inf if given[0] is None else given[0], np.inf if given[1] is None else given[1]
    found = np.empty((5, len(cells)))
    found.T[:] = -np.inf, np.inf, 0, -np.inf, np.inf
    if history.kind.name == "counter":
        found[0], found[2], found[3], found[4] = 0, readings[cells], low, high
    elif history.kind.is_modelled_as_read:
        floor, ceiling = bounds_at(readings, cells, *inferred)
        found[0] = np.minimum(floor, high) if given[0] is None else low
        found[1] = np.maximum(ceiling, low) if given[1] is None else high
    return found
