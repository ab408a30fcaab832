"""Kinds of series: how each is turned into what a strategy models, and back into readings."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats
from forerun_models.base.sizes import MAX_MAGNITUDE

KindName = Literal["gauge", "counter", "held", "angle"]
# An angle is unwrapped around the circular mean of this many readings, so that one wild reading
# adds no turn. Rotation is then followed up to a third of a turn a step. A guess.
_UNWRAP_READINGS = 3


def shortest_way(differences: Floats, turns: Floats) -> Floats:
    """Differences between angles, the shorter way round. Where a turn is 0 they stay."""
    if not turns.any():
        return differences
    wrapped: Floats = differences - turns * np.rint(differences / np.where(turns, turns, 1))
    return wrapped


class Kind(BaseModel):
    """A `gauge` is a sampled quantity, and a `held` one keeps each value until the next. Both are
    modelled as they are. A `counter` is a running total, of which the increments are modelled. An
    `angle` is read from `start` to `start + turn`, where it wraps."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: KindName = "gauge"
    turn: float = Field(360.0, gt=0, le=1e12)
    start: float = Field(0.0, ge=-1e12, le=1e12)

    @property
    def is_modelled_as_read(self) -> bool:
        return self.name in ("gauge", "held")

    @property
    def full_turn(self) -> float:
        """An angle's `turn`, and 0 for the other kinds."""
        return self.turn if self.name == "angle" else 0.0

    def mean(self, values: Floats) -> Floats:
        """Over the first axis, without NaNs. An angle's is its mean direction."""
        if self.name != "angle":
            return np.asarray(np.nanmean(values, axis=0))
        angles = 2 * np.pi * values / self.turn
        sines, cosines = np.nansum(np.sin(angles), axis=0), np.nansum(np.cos(angles), axis=0)
        return np.asarray(np.arctan2(sines, cosines) * self.turn / (2 * np.pi))

    def forward(self, readings: Floats) -> Floats:
        """What a strategy models. Each cell depends on no later reading, and a gap stays NaN.

        A counter's first reading and each reset have no increment. After a gap the increment is
        the mean over the gap.
        """
        if self.is_modelled_as_read:
            return readings
        readings = readings.clip(-2 * MAX_MAGNITUDE, 2 * MAX_MAGNITUDE)
        cells, modelled = np.flatnonzero(~np.isnan(readings)), np.full(len(readings), np.nan)
        real = readings[cells]
        if self.name == "counter":
            increments = np.diff(real) / np.diff(cells)
            modelled[cells[1:]] = np.where(increments < 0, np.nan, increments)
        elif len(real):
            points = np.exp(2j * np.pi * real / self.turn)
            means = np.convolve(points, np.ones(_UNWRAP_READINGS))[: len(real)]
            modelled[cells] = self.near(real, np.unwrap(np.angle(means)) * self.turn / (2 * np.pi))
        return modelled

    def near(self, values: Floats, reference: Floats | float) -> Floats:
        """An angle's `values` within half a turn of `reference`. Other kinds' as they are."""
        if self.name != "angle":
            return values
        moved: Floats = values - self.turn * np.rint((values - reference) / self.turn)
        return moved

    def wrapped(self, values: Floats) -> Floats:
        """An angle's `values` in the range that it is read in. Other kinds' as they are."""
        return self.start + (values - self.start) % self.turn if self.name == "angle" else values

    def comparable(self, actual: Floats, forecast: Floats, last: Floats | float) -> Floats:
        """The `actual` readings (..., steps) that followed `last`, ready to subtract `forecast`.

        An angle's are on the arc around the forecast. A counter's go on through each reset as if
        the total had not restarted, because no forecast is meant to foresee one.
        """
        if self.name != "counter":
            return self.near(actual, forecast)
        first = np.broadcast_to(np.asarray(last, np.float64)[..., None], (*actual.shape[:-1], 1))
        totals = np.concatenate([first, actual], axis=-1)
        known = np.where(np.isnan(totals), 0, np.arange(totals.shape[-1]))
        held = np.take_along_axis(totals, np.maximum.accumulate(known, axis=-1), axis=-1)
        continued: Floats = actual + np.maximum(-np.diff(held), 0).cumsum(axis=-1)
        return continued
