"""Bringing readings of any size to about one, in float64."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats

Scaling = Literal["standard", "unit", "symmetric", "log"]


class Scaler(BaseModel):
    """`(value - centre) / scale`, and the extremes of the training readings.

    With `log`, the inverse hyperbolic sine of that: a logarithm that is defined below zero too.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    centre: float
    scale: float = Field(gt=0)
    low: float
    high: float
    largest_change: float = Field(ge=0)
    log: bool = False

    @classmethod
    def fit(cls, values: Floats, scaling: Scaling) -> "Scaler":
        readings = values[~np.isnan(values)]
        low, high = float(readings.min()), float(readings.max())
        width = high - low
        if width == 0:
            centre, scale = low, abs(low) or 1.0
        elif scaling == "unit":
            centre, scale = low, width
        elif scaling == "symmetric":
            centre, scale = low + width / 2, width / 2
        else:
            unit = (readings - low) / width
            centre, scale = low + width * float(unit.mean()), width * float(unit.std())
        if scaling == "log" and width:
            centre, median = np.quantile(readings, [0.01, 0.5]).tolist()
            scale = max(1.5 * (median - centre), 0.1 * scale)
        change = float(np.abs(np.diff(readings)).max(initial=0))
        return cls(
            centre=centre,
            scale=scale,
            low=low,
            high=high,
            largest_change=change,
            log=scaling == "log",
        )

    @property
    def least_jump(self) -> float:
        """A change between two readings that is unlike anything in training."""
        return max(2 * self.largest_change, 0.5 * (self.high - self.low))

    def apply(self, values: Floats, centres: Floats | None = None) -> Floats:
        scaled = (values - (self.centre if centres is None else centres)) / self.scale
        return np.arcsinh(scaled) if self.log else scaled

    def undo(self, scaled: Floats, centres: Floats) -> Floats:
        if self.log:
            # Clip to near the trained range, because a drift in logarithms grows exponentially.
            ends = self.apply(np.array([self.low, self.high]))
            scaled = np.sinh(scaled.clip(ends[0] - 1, ends[1] + 1))
        return centres + scaled * self.scale

    def centres(self, windows: Floats) -> Floats:
        """What to take from each window, (windows, 1).

        A window that ends outside the training range is slid back into it, and its forecast slid
        out again. A network would otherwise stick at the old extreme.
        """
        last = windows[:, -1]
        above = np.minimum(windows.max(axis=1) - self.high, last - self.low) * (last > self.high)
        below = np.minimum(self.low - windows.min(axis=1), self.high - last) * (last < self.low)
        centres: Floats = self.centre + (above - below)[:, None]
        return centres
