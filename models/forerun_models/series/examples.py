"""Training data as strategies see it: scaled, bridged, and cut into windows on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forerun_models.base.arrays import Floats, Ints, following
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.series.gaps import fill_gaps, longest_bridged_gap, split_at_gaps


@dataclass(frozen=True)
class Examples:
    """Scaled series, end to end. An origin is the index of the last cell that a forecast may see.

    `observed` holds NaN where there was no reading, and is the only source of targets. `filled`
    holds the inputs. `age` is the number of cells since the start or the last long gap. An origin
    is always a real reading, so a line drawn across a gap before it uses nothing after it.
    `times` counts to the end of the cell's own series, and `starts` are the series' first cells.
    """

    observed: Floats
    filled: Floats
    age: Ints
    times: Ints
    starts: Ints
    horizon: int
    season: int
    scale: float

    @classmethod
    def build(cls, scaled: Floats, horizon: int, season: int, scale: float) -> "Examples":
        longest_gap = longest_bridged_gap(horizon, scaled)
        pieces = [scaled[part] for part in split_at_gaps(scaled, longest_gap)]
        # A horizon of blanks keeps the targets of one piece out of the next.
        blank = np.full(horizon, np.nan)
        observed = np.concatenate([part for piece in pieces for part in (piece, blank)])
        filled = np.concatenate(
            [part for piece in pieces for part in (fill_gaps(piece, longest_gap, season), blank)]
        )
        age = np.concatenate([np.arange(len(piece) + horizon) for piece in pieces])
        times, starts = np.arange(horizon - len(age), 0), np.zeros(1, np.int64)
        cut = observed[:-horizon], filled[:-horizon], age[:-horizon]
        return cls(*cut, times, starts, horizon, season, scale)

    @classmethod
    def join(cls, parts: list["Examples"]) -> "Examples":
        first = parts[0]
        if len(parts) == 1:
            return first

        def joined(name: str, blank: float) -> Any:
            gap = np.full(first.horizon, blank)
            return np.concatenate([row for part in parts for row in (getattr(part, name), gap)])

        lengths = [len(part.age) + first.horizon for part in parts]
        return replace(
            first,
            **{name: joined(name, np.nan) for name in ("observed", "filled")},
            **{name: joined(name, 0) for name in ("age", "times")},
            starts=np.cumsum([0, *lengths[:-1]]),
        )

    def samples(self) -> list[Floats]:
        """The readings of a few of the series."""
        return np.split(self.observed, self.starts[1:])[:: -(-len(self.starts) // 9)]

    @cached_property
    def _origins(self) -> tuple[Ints, int]:
        readings = np.flatnonzero(~np.isnan(self.observed))
        origins = readings[:-1][np.diff(readings) <= self.horizon]
        if len(self.starts) > 1:
            origins = origins[np.argsort(self.times[origins], kind="stable")]
        return origins, int(np.quantile(self.age[origins], 0.75))

    def origins(self, lags: int) -> Ints:
        """By time, readings with a target ahead and `lags` cells of history, their own included."""
        origins, usual_age = self._origins
        # Allow padded windows where gaps leave few whole ones, so that there is something to learn.
        return origins[self.age[origins] >= min(lags - 1, usual_age)]

    def most_lags(self) -> int:
        """The longest window that leaves three quarters of the origins usable."""
        ages = self.age[self.origins(1)]
        return int(np.clip(np.quantile(ages, 0.25), 1, MAX_LAGS))

    def windows(self, origins: Ints, lags: int) -> Floats:
        """Inputs, (origins, lags), oldest first. A short one is padded with its first cell."""
        if len(origins) and self.age[origins].min() >= lags - 1:
            whole: Floats = sliding_window_view(self.filled, lags)[origins + 1 - lags]
            return whole
        back = np.minimum(np.arange(lags - 1, -1, -1), self.age[origins, None])
        return self.filled[origins[:, None] - back]

    def targets(self, origins: Ints, steps: int | None = None) -> Floats:
        """Real readings after each origin, (origins, steps), NaN where there is none."""
        return following(self.observed, origins, steps or self.horizon)
