"""What every way in produces."""

from dataclasses import dataclass

import numpy as np

from forerun.base.times import Floats, Ints


@dataclass(frozen=True)
class Batch:
    """Points for one series, as they came. NaN is a missing reading.

    With no `times`, the values are appended to a series without a clock. `timezone` is the zone
    that local times were read in.
    """

    series: str
    times: Ints | None
    values: Floats
    clock: bool
    unit: str | None = None
    timezone: str | None = None


def in_time_order(times: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted, with only the last value of a repeated time."""
    if (times[1:] > times[:-1]).all():
        return times, values
    unique, last = np.unique(times[::-1], return_index=True)
    return unique, values[::-1][last]
