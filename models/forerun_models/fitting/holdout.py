"""Which readings are kept back for scoring, and whether there are enough of them."""

from dataclasses import dataclass, replace

import numpy as np

from forerun_models.base.arrays import Floats, Ints, following, thin
from forerun_models.base.errors import HistoryError, ParameterError
from forerun_models.base.metrics import Metrics, compare_with_naive
from forerun_models.base.sizes import MAX_MAGNITUDE, MAX_TRAINED_HORIZON
from forerun_models.learning.contract import Method, Strategy
from forerun_models.transforms.outliers import training_spikes

# Hold out at least a horizon and this many readings, so that there are a few origins. A guess.
_SPARE_READINGS = 4
# A method that learns needs this many pairs of readings in a row. A guess.
_FEWEST_PAIRS = 8
# Held-out values that are forecast. It bounds time and memory.
_MOST_SCORED = 200_000


@dataclass(frozen=True)
class Holdout:
    """A series cut in two at `cut`. The newest fifth of its readings, or more, is held out.

    `real` is `values` without their spikes. `actual` (origins, horizon) is what followed each of
    `origins` in it.
    """

    values: Floats
    real: Floats
    cut: int
    horizon: int
    origins: Ints
    actual: Floats

    @classmethod
    def split(
        cls,
        strategy: Strategy,
        values: Floats,
        horizon: int,
        least: int = 0,
        share: int | None = None,
        most_origins: int | None = None,
    ) -> "Holdout":
        """Raises `HistoryError` if `strategy` cannot be trained and scored on `values`.

        A fleet sets the `least` readings to train on, the `share` to hold out, and `most_origins`.
        """
        if not 1 <= horizon <= MAX_TRAINED_HORIZON:
            raise ParameterError(f"`horizon` is {horizon}; use 1 to {MAX_TRAINED_HORIZON}.")
        count = int((~np.isnan(values)).sum())
        training, held = max(strategy.minimum_history(horizon), least), horizon + _SPARE_READINGS
        if count < training + held:
            raise HistoryError(
                f"{strategy.name} needs at least {training + held} readings for a horizon of "
                f"{horizon}, and there are {count}. Send more history or shorten the horizon."
            )
        values = values.clip(-2 * MAX_MAGNITUDE, 2 * MAX_MAGNITUDE)
        real = np.where(training_spikes(values), np.nan, values)
        if np.nanmax(np.abs(real)) > MAX_MAGNITUDE:
            raise HistoryError(f"Readings beyond {MAX_MAGNITUDE:g} are too large; rescale them.")
        wanted = int(count * strategy.held_out_share) if share is None else min(share, count // 2)
        held = min(max(held, wanted), count - training)
        cut = int(np.flatnonzero(~np.isnan(values))[-held - 1]) + 1
        readings = np.flatnonzero(~np.isnan(real))
        origins = readings[:-1][(np.diff(readings) <= horizon) & (readings[:-1] >= cut - 1)]
        origins = thin(origins, most_origins or int(np.clip(_MOST_SCORED // horizon, 100, 1_000)))
        holdout = cls(values, real, cut, horizon, origins, following(real, origins, horizon))
        if not len(origins) or (isinstance(strategy, Method) and not holdout.suits(strategy)):
            raise HistoryError(
                f"The readings are too far apart for this step: {count:,} of them fill "
                f"{len(values):,} steps, and too few follow one another. Use a longer `step`."
            )
        return holdout

    @property
    def training(self) -> Floats:
        return self.values[: self.cut]

    def suits(self, method: Method) -> bool:
        seen = ~np.isnan(self.training)
        pairs = int((seen[1:] & seen[:-1]).sum())
        enough = bool(seen.sum() >= method.minimum_history(self.horizon))
        return enough and (pairs >= _FEWEST_PAIRS or not method.learns)

    def less(self, offset: Floats | float, scale: float) -> "Holdout":
        """In other units, with the same origins."""
        values, real = ((row - offset) / scale for row in (self.values, self.real))
        return replace(
            self, values=values, real=real, actual=following(real, self.origins, self.horizon)
        )

    def metrics(self, errors: Floats, first: int, coverage: float | None) -> Metrics:
        """Of `errors` (origins, horizon) from the origin numbered `first` on."""
        actual, last = self.actual[first:], self.values[self.origins[first:]]
        training = self.training[~training_spikes(self.training)]
        return compare_with_naive(actual, actual - errors[first:], last, training, coverage)
