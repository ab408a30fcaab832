"""The local time of a series' cells, with holidays."""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats

# In seconds.
DAY = 86_400


@dataclass(frozen=True)
class Clock:
    """`seconds` since 1970 on the local clock, and `holidays` as days since then."""

    seconds: Floats
    holidays: Floats

    @classmethod
    def blank(cls, length: int) -> "Clock":
        return cls(np.zeros(length), np.zeros(0))

    def part(self, cells: slice) -> "Clock":
        return Clock(self.seconds[cells], self.holidays)

    def weekdays(self, seconds: Floats | None = None) -> Floats:
        """From 0 for Monday, of its cells or of other `seconds`. A holiday counts as a Sunday."""
        days = (self.seconds if seconds is None else seconds) // DAY
        # 1970 began on a Thursday.
        return np.where(np.isin(days, self.holidays), 6, (days + 3) % 7)
