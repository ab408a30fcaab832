"""Other series on one series' grid, as its covariates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, NotFoundError, quote
from forerun.base.times import MINUTE, Floats, Ints
from forerun.formats.batch import in_time_order
from forerun.series import catalogue, points
from forerun.series.grid import Grid
from forerun.series.steps import intervals
from forerun.series.zones import to_wall
from forerun_models import Covariates

_MOST_READINGS = 5_000_000
# Enough readings before the grid to tell a slow covariate's pace, and to hold its last value.
_OUTSIDE = 3
_TAG = re.compile(r"\{([^{}]+)\}")


@dataclass(frozen=True)
class CovariateSpec:
    """The covariates of a model. In a name, `{site}` stands for the forecast series' tag `site`."""

    past: list[str]
    future: list[str]
    calendar: bool

    def __bool__(self) -> bool:
        return bool(self.past or self.future or self.calendar)

    def names(self, tags: Mapping[str, str]) -> dict[str, str]:
        """The stored series behind each."""
        return {
            name: _TAG.sub(lambda found: tags.get(found[1], found[0]), name)
            for name in (*self.past, *self.future)
        }


@dataclass(frozen=True)
class CovariateReader:
    """`sent` readings stand in for stored ones: a past covariate's at their times, and a future
    one's in their steps. Nothing is read after `until`, except that with `plans` the future
    covariates are."""

    connection: sa.Connection
    wanted: CovariateSpec
    until: int | None
    plans: bool = False
    sent: Mapping[str, tuple[Ints, Floats]] = field(default_factory=dict)

    def align(
        self, grid: Grid, ahead: int, name: str, tags: Mapping[str, str], zone: str | None
    ) -> Covariates:
        """For the series `name`, over its grid and `ahead` steps more."""
        times, length = grid.cell_times(ahead + 1), grid.step.length
        rows: dict[str, Floats] = {}
        for key, stored in self.wanted.names(tags).items():
            if stored == name:
                raise InvalidError(f"The series {quote(name)} cannot be its own covariate.")
            future = key in self.wanted.future
            # A cell's last instant. One that is not a bin sees no later than its reading, give or
            # take a logger's jitter, unless the covariate is known ahead anyway.
            ends = (
                times[1:] - 1
                if grid.binned
                else times[:-1] + (length // 2 if future else length // 20)
            )
            ends = np.maximum.accumulate(ends)
            read = self._read(
                key, stored, grid.step.clock, int(ends[0]) - length, int(ends[-1]), future
            )
            rows[key] = _in_cells(*read, times[:-1], ends, length, future)
            if future and key in self.sent:
                when, values = in_time_order(*self.sent[key])
                untouched = np.isnan(_means(when, np.zeros(len(when)), ends, length))
                rows[key] = np.where(untouched, rows[key], _means(when, values, ends, length))
        local = None
        if grid.step.clock:
            # A stamp that came a moment before midnight belongs to the new day.
            local = to_wall(times[:-1] + min(length // 2, MINUTE), zone).astype("datetime64[ns]")
        past = {key: rows.pop(key) for key in self.wanted.past}
        return Covariates(past, rows, local, self.wanted.calendar)

    def _read(
        self, key: str, name: str, clock: bool, first: int, last: int, future: bool
    ) -> tuple[Ints, Floats]:
        found, until = (
            catalogue.find(self.connection, name),
            None if future and self.plans else self.until,
        )
        parts = [self.sent[key]] if key in self.sent else []
        if found is None and not parts:
            tag = _TAG.search(name)
            why = f" The series that is forecast has no tag {quote(tag[1])}." if tag else ""
            raise NotFoundError(f"There is no series {quote(name)} to use as a covariate.{why}")
        if found is not None:
            if found.clock != clock:
                kind = "a clock" if clock else "sample numbers as its times"
                raise InvalidError(
                    f"The covariate {quote(name)} must have {kind}, as the series has."
                )
            end = last if until is None else min(last, until)
            parts[:0] = [
                points.newest(self.connection, found, None, min(first, end), _OUTSIDE),
                points.newest(self.connection, found, first + 1, end, _MOST_READINGS),
            ]
            if future:
                parts.insert(2, points.oldest(self.connection, found, end + 1, until, _OUTSIDE))
        times, values = in_time_order(
            *(np.concatenate(column) for column in zip(*parts, strict=True))
        )
        kept = ~np.isnan(values) & (until is None or times <= until)
        return times[kept], values[kept]


def _means(times: Ints, values: Floats, ends: Ints, length: int) -> Floats:
    place = ends.searchsorted(times)
    inside = (place < len(ends)) & (times > int(ends[0]) - length) & ~np.isnan(values)
    counts = np.bincount(place[inside], minlength=len(ends))
    means = np.bincount(place[inside], values[inside] / counts[place[inside]], len(ends))
    return np.where(counts > 0, means, np.nan)


def _in_cells(
    times: Ints, values: Floats, cells: Ints, ends: Ints, length: int, future: bool
) -> Floats:
    """The mean of each cell's readings. A covariate that is slower than the grid is held from one
    reading to its next, or drawn as a line between them if it is known ahead."""
    row = _means(times, values, ends, length)
    if len(times) < 2 or (pace := float(np.median(intervals(times)))) < 1.4 * length:
        return row
    before = times.searchsorted(ends, "right") - 1
    if not future:
        fresh = (before >= 0) & (cells - times[before] <= 1.5 * pace)
        return np.where(fresh, values[before], row)
    after = np.minimum(before + 1, len(times) - 1)
    between = (before >= 0) & (after > before) & (times[after] - times[before] <= 1.5 * pace)
    return np.where(
        between & np.isnan(row), np.interp(cells - times[0], times - times[0], values), row
    )
