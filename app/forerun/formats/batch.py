"""What every way in produces."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from forerun.base.times import Floats, Ints


@dataclass(frozen=True)
class Batch:
    """Points for one series, as they came, and at least one. NaN is a missing reading.

    With no `times`, the values are appended to a series without a clock. `timezone` is the zone
    that local times were read in. `tags` are given to the series if it is new.
    """

    series: str
    times: Ints | None
    values: Floats
    clock: bool
    unit: str | None = None
    timezone: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)


def count_points(batches: Iterable[Batch], refused: Container[str] = ()) -> int:
    return sum(len(batch.values) for batch in batches if batch.series not in refused)


def in_time_order(times: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted, with only the last value of a repeated time."""
    if (times[1:] > times[:-1]).all():
        return times, values
    order = last_of_each(times)
    return times[order], values[order]


def last_of_each(times: Ints) -> Ints:
    """The index of the last row with each time, in time order."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    last: Ints = order[np.append(ordered[1:] != ordered[:-1], True)]
    return last
