"""Training data as strategies see it: scaled, bridged, and cut into windows on demand."""

from dataclasses import dataclass

import numpy as np

from forerun_models.arrays import Floats, Ints, following
from forerun_models.gaps import fill_gaps, longest_bridged_gap, split_at_gaps
from forerun_models.limits import MAX_LAGS


@dataclass(frozen=True)
class Examples:
    """One scaled series. An origin is the index of the last cell that a forecast may see.

    `observed` holds NaN where there was no reading, and is the only source of targets. `filled`
    holds the inputs. `age` is the number of cells since the start or the last long gap. An origin
    is always a real reading, so a line drawn across a gap before it uses nothing after it.
    """

    observed: Floats
    filled: Floats
    age: Ints
    horizon: int
    season: int
    scale: float

    @classmethod
    def build(cls, scaled: Floats, horizon: int, season: int, scale: float) -> "Examples":
        longest_gap = longest_bridged_gap(horizon)
        pieces = [scaled[part] for part in split_at_gaps(scaled, longest_gap)]
        # A horizon of blanks keeps the targets of one piece out of the next.
        blank = np.full(horizon, np.nan)
        observed = np.concatenate([part for piece in pieces for part in (piece, blank)])
        filled = np.concatenate(
            [part for piece in pieces for part in (fill_gaps(piece, longest_gap, season), blank)]
        )
        age = np.concatenate([np.arange(len(piece) + horizon) for piece in pieces])
        return cls(observed[:-horizon], filled[:-horizon], age[:-horizon], horizon, season, scale)

    def origins(self, lags: int) -> Ints:
        """Readings with `lags` cells of history, themselves included, and a target ahead."""
        readings = np.flatnonzero(~np.isnan(self.observed))
        origins = readings[:-1][np.diff(readings) <= self.horizon]
        # Where gaps leave no window whole, padded windows are better than none.
        needed = min(lags - 1, int(np.quantile(self.age[origins], 0.75)))
        return origins[self.age[origins] >= needed]

    def most_lags(self) -> int:
        """The longest window that leaves three quarters of the origins usable."""
        ages = self.age[self.origins(1)]
        return int(np.clip(np.quantile(ages, 0.25), 1, MAX_LAGS))

    def windows(self, origins: Ints, lags: int) -> Floats:
        """Inputs, (origins, lags), oldest first. A short one is padded with its first cell."""
        back = np.minimum(np.arange(lags - 1, -1, -1), self.age[origins, None])
        return self.filled[origins[:, None] - back]

    def targets(self, origins: Ints, steps: int | None = None) -> Floats:
        """Real readings after each origin, (origins, steps), NaN where there is none."""
        return following(self.observed, origins, steps or self.horizon)
