"""Which readings are kept back for scoring, and whether there are enough of them."""

from dataclasses import dataclass, replace

import numpy as np

from forerun_models.base.arrays import Floats, Ints, following, thin
from forerun_models.base.errors import HistoryError, ParameterError, TooFewReadingsError
from forerun_models.base.sizes import MAX_MAGNITUDE, MAX_TRAINED_HORIZON
from forerun_models.learning.contract import Method, Strategy
from forerun_models.series.kinds import Kind
from forerun_models.series.outliers import training_spikes

# Hold out at least a horizon and this many readings, so that there are a few origins. A guess.
_SPARE_READINGS = 4
# A method that learns needs this many pairs of readings in a row. A guess.
_FEWEST_PAIRS = 8
# Held-out values that are forecast. It bounds time and memory.
_MOST_SCORED = 200_000
# Origins among the training readings leave this share of them as a past, and span at most this
# multiple of the held-out time. Guesses.
_WARM_UP, _TRAINING_SPAN = 0.3, 3


@dataclass(frozen=True)
class Holdout:
    """A series cut in two at `cut`. The newest fifth of its readings, or more, is held out.

    `values` are the `readings` as their `kind` is modelled, and `real` is `values` without their
    spikes. `actual` (origins, horizon) is what followed each of `origins` in it.
    """

    readings: Floats
    kind: Kind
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
        readings: Floats,
        kind: Kind,
        horizon: int,
        least: int = 0,
        share: int | None = None,
        most_origins: int | None = None,
    ) -> "Holdout":
        """Raises `HistoryError` if `strategy` cannot be trained and scored on `readings`.

        A fleet sets the `least` readings to train on, the `share` to hold out, and `most_origins`.
        """
        if not 1 <= horizon <= MAX_TRAINED_HORIZON:
            raise ParameterError(f"`horizon` is {horizon}; use 1 to {MAX_TRAINED_HORIZON}.")
        readings = readings.clip(-2 * MAX_MAGNITUDE, 2 * MAX_MAGNITUDE)
        values = kind.forward(readings)
        count, given = int((~np.isnan(values)).sum()), int((~np.isnan(readings)).sum())
        training, held = max(strategy.minimum_history(horizon), least), horizon + _SPARE_READINGS
        if count < training + held:
            raise TooFewReadingsError(
                strategy.name,
                f"at least {training + held + given - count} readings for a "
                f"horizon of {horizon}, and there are {given}. Send more history or shorten the "
                "horizon."
                + (" A counter's falls do not count: is it one?" if given > count + 1 else ""),
            )
        real = np.where(training_spikes(values), np.nan, values)
        if np.nanmax(np.abs(real)) > MAX_MAGNITUDE:
            raise HistoryError(f"Readings beyond {MAX_MAGNITUDE:g} are too large; rescale them.")
        wanted = int(count * strategy.held_out_share) if share is None else min(share, count // 2)
        held = min(max(held, wanted), count - training)
        cut = int(np.flatnonzero(~np.isnan(values))[-held - 1]) + 1
        cells = np.flatnonzero(~np.isnan(real))
        origins = cells[:-1][(np.diff(cells) <= horizon) & (cells[:-1] >= cut - 1)]
        usual = strategy.effort * np.clip(_MOST_SCORED // horizon, 100, 1_000)
        origins = thin(origins, most_origins or int(usual))
        actual = following(real, origins, horizon)
        holdout = cls(readings, kind, values, real, cut, horizon, origins, actual)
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

    def in_training(self, most: int) -> "Holdout":
        """With up to `most` origins among the newer training readings, and always with one."""
        end = self.cut - self.horizon
        cells = np.flatnonzero(~np.isnan(self.real))
        begin = max(_WARM_UP * end, end - _TRAINING_SPAN * (len(self.real) - self.cut))
        inside = cells[(begin <= cells) & (cells < end)]
        origins = thin(inside, most) if len(inside) else cells[:1]
        return replace(self, origins=origins, actual=following(self.real, origins, self.horizon))

    def less(self, offset: float, scale: float) -> "Holdout":
        """In other units, with the same origins."""
        return self.with_values((self.values - offset) / scale, (self.real - offset) / scale)

    def with_values(self, values: Floats, real: Floats) -> "Holdout":
        actual = following(real, self.origins, self.horizon)
        return replace(self, values=values, real=real, actual=actual)
