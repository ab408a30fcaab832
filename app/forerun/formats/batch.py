"""What every way in produces."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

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


@dataclass(frozen=True)
class SeriesList:
    """The series that a write names, each once. Every field but `tag_sets` has an item for each."""

    names: list[str]
    clock: NDArray[np.bool]
    # True if some of its points came with a clock and some without.
    mixed: NDArray[np.bool]
    # The place of its tags in `tag_sets`. The fields of one line share theirs.
    tag_set: Ints
    tag_sets: list[Mapping[str, str]]

    @classmethod
    def of(cls, groups: list[list[Batch]]) -> "SeriesList":
        """Each group is one series' batches."""
        return cls(
            [own[0].series for own in groups],
            np.array([own[0].clock for own in groups], bool),
            np.array([len({batch.clock for batch in own}) > 1 for own in groups], bool),
            np.arange(len(groups)),
            [own[0].tags for own in groups],
        )


@dataclass(frozen=True)
class PointTable:
    """Points of many series, as they came. For short series it is far quicker than batches."""

    series: SeriesList
    # For each point, the place of its series in the list.
    places: Ints
    times: Ints
    values: Floats

    @classmethod
    def of(cls, batches: list[Batch]) -> "PointTable":
        """Each batch must have times."""
        groups = by_series(batches)
        ordered = [batch for own in groups for batch in own]
        counts = [sum(len(batch.values) for batch in own) for own in groups]
        return cls(
            SeriesList.of(groups),
            np.repeat(np.arange(len(groups)), counts),
            np.concatenate([batch.times for batch in ordered if batch.times is not None]),
            np.concatenate([batch.values for batch in ordered]),
        )

    @classmethod
    def joined(cls, tables: list["PointTable"]) -> "PointTable":
        """One after the other. Every series must have a clock."""
        if len(tables) == 1:
            return tables[0]
        numbers: dict[str, int] = {}
        tag_sets: list[Mapping[str, str]] = []
        places, tag_set = [], []
        for table in tables:
            known, names = len(numbers), table.series.names
            own = np.array([numbers.setdefault(name, len(numbers)) for name in names])
            places.append(own[table.places])
            tag_set.append(len(tag_sets) + table.series.tag_set[own >= known])
            tag_sets += table.series.tag_sets
        clock = np.ones(len(numbers), bool)
        return cls(
            SeriesList(list(numbers), clock, ~clock, np.concatenate(tag_set), tag_sets),
            np.concatenate(places),
            np.concatenate([table.times for table in tables]),
            np.concatenate([table.values for table in tables]),
        )


def by_series(batches: Iterable[Batch]) -> list[list[Batch]]:
    by_name = defaultdict[str, list[Batch]](list)
    for batch in batches:
        by_name[batch.series].append(batch)
    return list(by_name.values())


def count_points(sent: Iterable[Batch] | PointTable, refused: Collection[str] = ()) -> int:
    if not isinstance(sent, PointTable):
        return sum(len(batch.values) for batch in sent if batch.series not in refused)
    if not refused:
        return len(sent.places)
    return int(np.array([name not in refused for name in sent.series.names])[sent.places].sum())


def in_time_order(times: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted, with only the last value of a repeated time."""
    if len(times) < 2 or (times[1:] > times[:-1]).all():
        return times, values
    order = last_of_each(times)
    return times[order], values[order]


def last_of_each(times: Ints) -> Ints:
    """The index of the last row with each time, in time order."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    last: Ints = order[np.append(ordered[1:] != ordered[:-1], True)]
    return last
