"""Reading other series as covariates, aligned to the grid of the series that is forecast.

A past covariate's step is the mean of its readings since the step before, up to a twentieth of a
step after the series' own reading. A future one's is the mean within half a step. Where the series
is averaged into intervals, both take the same interval. A past covariate that is slower than the
step holds its last reading until the next is overdue, and a future one is a straight line between
its readings.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import sqlalchemy as sa

from forerun.base.errors import InvalidError, NotFoundError, quote
from forerun.base.times import EARLIEST, MINUTE, Floats, Ints
from forerun.formats.batch import in_time_order
from forerun.series import catalogue, points
from forerun.series.grid import Grid
from forerun.series.interpretation.holidays import holidays_during
from forerun.series.steps import intervals
from forerun.series.zones import to_wall
from forerun_models import Covariates

# Readings of one covariate. This only bounds memory.
_MAX_READINGS = 5_000_000
# Readings fetched beyond an end of the grid, so that a slow covariate shows its interval and has a
# value to hold. A guess.
_READINGS_BEYOND_GRID = 3
# A past covariate may be stamped up to a step divided by this after the series' own reading,
# because a logger reads its channels one after another. A guess.
_JITTER_DIVISOR = 20
# A covariate is slower than the grid if its median interval is at least this many steps. A guess.
_SLOW_STEPS = 1.4
# A slow covariate has a gap once this many of its median intervals pass with no reading. A guess.
_GAP_INTERVALS = 1.5
_TAG = re.compile(r"\{([^{}]+)\}")


@dataclass(frozen=True)
class CovariateSpec:
    """The covariates of a model. In a name, `{site}` stands for the forecast series' tag `site`.

    A `calendar` of `auto` is kept only if it helps. `holidays` is a country's or region's code.
    """

    past: list[str]
    future: list[str]
    calendar: bool | Literal["auto"]
    holidays: str | None = None

    def __bool__(self) -> bool:
        return bool(self.past or self.future or self.calendar)

    @property
    def reads_series(self) -> bool:
        return bool(self.past or self.future)

    def timetable(self, grid: Grid, ahead: int, zone: str | None) -> Covariates:
        """All that needs no stored series: the local times of the grid and `ahead` more steps."""
        if not grid.step.clock:
            return Covariates(calendar=self.calendar)
        # Shift times slightly forward, so that one just before midnight counts in the new day. A
        # counter's increment belongs to the step that ends at its time.
        shift = min(grid.step.length // 2, MINUTE)
        times = grid.cell_times(ahead)
        if grid.kind.name == "counter":
            times = np.append(max(grid.time_at(-len(grid.values)), EARLIEST), times[:-1])
        local = to_wall(times + shift, zone).astype("datetime64[ns]")
        dates = holidays_during(self.holidays, local) if self.holidays else None
        return Covariates(local_times=local, calendar=self.calendar, holidays=dates)

    def names(self, tags: Mapping[str, str]) -> dict[str, str]:
        """The name of each covariate's stored series, with `tags` filled in."""
        return {
            name: _TAG.sub(lambda found: tags.get(found[1], found[0]), name)
            for name in (*self.past, *self.future)
        }


@dataclass(frozen=True)
class CovariateReader:
    """Reads covariates from the store, and from the readings `sent` with a request.

    Sent readings replace stored ones: a past covariate's at the same times, and a future
    covariate's in the same steps. Nothing after `until` is read, unless `read_ahead` allows it for
    future covariates.
    """

    connection: sa.Connection
    spec: CovariateSpec
    until: int | None
    read_ahead: bool = False
    sent: Mapping[str, tuple[Ints, Floats]] = field(default_factory=dict)

    def align(
        self, grid: Grid, ahead: int, name: str, tags: Mapping[str, str], zone: str | None
    ) -> Covariates:
        """The covariates of the series `name`, over its grid and `ahead` more steps."""
        timetable = self.spec.timetable(grid, ahead, zone)
        if not self.spec.reads_series:
            return timetable
        times = grid.cell_times(ahead + 1)
        rows: dict[str, Floats] = {}
        for key, stored in self.spec.names(tags).items():
            if stored == name:
                raise InvalidError(f"The series {quote(name)} cannot be its own covariate.")
            rows[key] = self._row(key, stored, grid, times)
        past = {key: rows.pop(key) for key in self.spec.past}
        return replace(timetable, past=past, future=rows)

    def _row(self, key: str, name: str, grid: Grid, times: Ints) -> Floats:
        """One covariate's value in each cell. `times` has one more item than there are cells."""
        future, length = key in self.spec.future, grid.step.length
        ends = _cell_ends(grid, times, future)
        read = self._read(key, name, grid.step.clock, int(ends[0]) - length, int(ends[-1]), future)
        row = _cell_values(*read, times[:-1], ends, length, future)
        if not (future and key in self.sent):
            return row
        sent_times, sent_values = in_time_order(*self.sent[key])
        untouched = np.isnan(_means(sent_times, np.zeros(len(sent_times)), ends, length))
        return np.where(untouched, row, _means(sent_times, sent_values, ends, length))

    def _read(
        self, key: str, name: str, clock: bool, first: int, last: int, future: bool
    ) -> tuple[Ints, Floats]:
        """The real readings, stored and sent, that bear on the times `first` to `last`."""
        found = catalogue.find(self.connection, name)
        until = None if future and self.read_ahead else self.until
        if found is None and key not in self.sent:
            tag = _TAG.search(name)
            why = f" The series that is forecast has no tag {quote(tag[1])}." if tag else ""
            raise NotFoundError(f"There is no series {quote(name)} to use as a covariate.{why}")
        parts = []
        if found is not None:
            if found.clock != clock:
                kind = "a clock" if clock else "sample numbers as its times"
                raise InvalidError(
                    f"The covariate {quote(name)} must have {kind}, as the series has."
                )
            end, extra = last if until is None else min(last, until), _READINGS_BEYOND_GRID
            parts.append(points.newest(self.connection, found, None, min(first, end), extra))
            parts.append(points.newest(self.connection, found, first + 1, end, _MAX_READINGS))
            if future:
                parts.append(points.oldest(self.connection, found, end + 1, until, extra))
        # Sent readings go last, because the last value at a repeated time is the one that is kept.
        if key in self.sent:
            parts.append(self.sent[key])
        times, values = in_time_order(
            *(np.concatenate(column) for column in zip(*parts, strict=True))
        )
        kept = ~np.isnan(values) & (until is None or times <= until)
        return times[kept], values[kept]


def _cell_ends(grid: Grid, times: Ints, future: bool) -> Ints:
    """The latest time at which a covariate's reading counts in each cell.

    A bin ends where the next begins. Any other cell takes a past covariate only up to about its own
    time, so that nothing later leaks in, and a future covariate up to half a step after it.
    """
    if grid.has_intervals:
        return np.maximum.accumulate(times[1:] - 1)
    return np.maximum.accumulate(
        times[:-1] + grid.step.length // (2 if future else _JITTER_DIVISOR)
    )


def _means(times: Ints, values: Floats, ends: Ints, length: int) -> Floats:
    place = ends.searchsorted(times)
    inside = (place < len(ends)) & (times > int(ends[0]) - length) & ~np.isnan(values)
    counts = np.bincount(place[inside], minlength=len(ends))
    means = np.bincount(place[inside], values[inside] / counts[place[inside]], len(ends))
    return np.where(counts > 0, means, np.nan)


def _cell_values(
    times: Ints, values: Floats, cells: Ints, ends: Ints, length: int, future: bool
) -> Floats:
    """The mean of each cell's readings.

    A covariate that is slower than the grid fills the cells between its readings: a past one holds
    its last value, and a future one is interpolated.
    """
    row = _means(times, values, ends, length)
    if len(times) < 2 or (interval := float(np.median(intervals(times)))) < _SLOW_STEPS * length:
        return row
    before = times.searchsorted(ends, "right") - 1
    if not future:
        fresh = (before >= 0) & (cells - times[before] <= _GAP_INTERVALS * interval)
        return np.where(fresh, values[before], row)
    after = np.minimum(before + 1, len(times) - 1)
    no_gap = times[after] - times[before] <= _GAP_INTERVALS * interval
    between = (before >= 0) & (after > before) & no_gap
    return np.where(
        between & np.isnan(row), np.interp(cells - times[0], times - times[0], values), row
    )
