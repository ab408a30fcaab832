"""Other signals beside a series: as the caller gives them, and as a model scales them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Bools, Floats
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.sizes import MAX_COVARIATES, MAX_MAGNITUDE
from forerun_models.series.clock import Clock
from forerun_models.series.gaps import hold_forward, longest_bridged_gap
from forerun_models.series.outliers import training_spikes

# A covariate's reading more than this many trained ranges out is dropped as a fault, and a planned
# value is clipped there. A guess.
_WILD = 10
# The quantiles of a covariate at which its effect may bend. Part of the artifact format.
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Covariates:
    """On the grid of a series, from its first cell on, with NaN for a missing reading.

    `past` ones are read up to a forecast's origin. `future` ones must go on through its horizon,
    and so must `local_times`. With those, a future one's effect can change over the day, and
    `calendar` makes the time of day, week and year a covariate too. With `"auto"` the calendar is
    kept only if it helps, and a forecast without `local_times` infers them from the readings. The
    dates in `holidays` count as Sundays.
    """

    past: Mapping[str, ArrayLike] = field(default_factory=dict)
    future: Mapping[str, ArrayLike] = field(default_factory=dict)
    local_times: NDArray[np.datetime64] | None = None
    calendar: bool | Literal["auto"] = False
    holidays: NDArray[np.datetime64] | None = None

    def __bool__(self) -> bool:
        return bool(self.past or self.future or self.calendar is True)

    def clock(self, length: int) -> Clock | None:
        """The local time of the first `length` cells, if it was given."""
        if self.local_times is None or len(self.local_times) < length:
            return None
        days = np.asarray([] if self.holidays is None else self.holidays, "datetime64[D]")
        seconds = self.local_times[:length].astype("datetime64[s]")
        return Clock(seconds.astype(np.float64), days.astype(np.float64))

    def row(self, name: str, length: int) -> Floats:
        """Cut or padded to `length`."""
        given = np.asarray({**self.past, **self.future}[name], np.float64)
        if given.ndim != 1:
            raise HistoryError(f"The covariate {name!r} must be one row of numbers.")
        given = given[:length].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        return np.append(given, np.full(length - len(given), np.nan))

    def known(self, length: int, horizon: int) -> Bools:
        """The cells at which each of them has a reading, or had one shortly before."""
        if len(self.past) + len(self.future) > MAX_COVARIATES or self.past.keys() & self.future:
            raise ParameterError(f"Give up to {MAX_COVARIATES} covariates, and each only once.")
        known = np.ones(length, dtype=np.bool_)
        for name in (*self.past, *self.future):
            row = self.row(name, length)
            held = hold_forward(row, longest_bridged_gap(horizon, row))
            known &= ~np.isnan(held)
        return known


def with_future_held(given: Covariates) -> Covariates:
    """With no gap in the future covariates, since the last scored forecasts reach past them."""
    future = {name: hold_forward(np.asarray(row)) for name, row in given.future.items()}
    return replace(given, future=future)


class Signal(BaseModel):
    """One covariate as a model knows it. `knots` are scaled, and its effect may bend at each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    is_future: bool
    centre: float
    scale: float = Field(gt=0)
    low: float
    high: float
    knots: tuple[float, ...] = Field(min_length=len(_KNOTS), max_length=len(_KNOTS))

    @classmethod
    def fit(cls, name: str, is_future: bool, rows: list[Floats]) -> "Signal":
        real = np.concatenate([row[~np.isnan(row) & ~training_spikes(row)] for row in rows])
        if not len(real):
            raise HistoryError(f"The covariate {name!r} has no reading among those trained on.")
        low, high, centre = float(real.min()), float(real.max()), float(real.mean())
        scale = (high - low) * float(((real - low) / (high - low)).std()) if high > low else 1.0
        knots = tuple(((np.quantile(real, _KNOTS) - centre) / scale).tolist())
        return cls(
            name=name,
            is_future=is_future,
            centre=centre,
            scale=scale,
            low=low,
            high=high,
            knots=knots,
        )

    def scaled(self, row: Floats, planned_from: int) -> Floats:
        """With no gap: each cell holds the last reading, and those before the first hold that."""
        reach = _WILD * (self.high - self.low)
        cut = row.clip(self.low - reach, self.high + reach)
        cut[:planned_from][cut[:planned_from] != row[:planned_from]] = np.nan
        held = (hold_forward(cut) - self.centre) / self.scale
        first = held[~np.isnan(held)][:1]
        return np.where(np.isnan(held), first[0] if len(first) else 0.0, held)
