"""Raw readings on a regular grid, and the times of the steps that follow it."""

import calendar
from dataclasses import dataclass, replace

import numpy as np

from forerun.base.errors import InvalidError
from forerun.base.times import (
    DAY,
    MINUTE,
    SECOND,
    Floats,
    Ints,
    format_time,
    to_datetime,
    to_nanoseconds,
)
from forerun.series.steps import Step, intervals
from forerun.series.zones import from_wall, infer_zone, to_wall

# This only bounds memory.
MAX_CELLS = 10_000_000
# The thresholds below are guesses, checked on the simulated loggers in tests/units/test_grid.py.
# The newest readings, or bins, from which a logger's phase and usual rate are estimated.
_RECENT_COUNT = 16
# Readings are binned if their median interval is under this many steps.
_MIN_INTERVAL_STEPS = 0.6
# Readings are also binned if their phases agree less than this, on a scale from 0 to 1.
_MIN_PHASE_AGREEMENT = 0.45
# Where bins usually hold at least this many readings, the newest counts as missing until this share
# of it has passed.
_DENSE_BIN_READINGS, _COMPLETE_BIN_SHARE = 4, 0.75
_END_OF_9999 = 2_932_895 * DAY


@dataclass(frozen=True)
class Grid:
    """A series with one value, called a cell, for each step. It ends at the newest reading.

    Attributes:
        values: The mean of each cell's readings, or NaN if it has none.
        last: The last cell's time, as local time in `zone`.
        day: A monthly grid's day of the month. A shorter month uses its last day.
        times: The times of the raw readings.
        cells: For each raw reading, the index of its cell.
        binned: Whether each cell is an interval, labelled by its start, rather than an instant.
    """

    values: Floats
    step: Step
    zone: str | None
    last: int
    day: int
    times: Ints
    cells: Ints
    binned: bool

    def time_at(self, ahead: int) -> int:
        """The time of the cell `ahead` steps after the last."""
        try:
            if self.step.unit == "months":
                last = to_datetime(self.last)
                year, month = divmod(12 * last.year + last.month - 1 + ahead * self.step.count, 12)
                day = min(self.day, calendar.monthrange(year, month + 1)[1])
                wall = to_nanoseconds(last.replace(year, month + 1, day)) + self.last % 1_000
            else:
                wall = self.last + ahead * self.step.count
        except (ValueError, OverflowError):
            wall = _END_OF_9999
        if self.step.clock and wall >= _END_OF_9999:
            raise InvalidError("The forecast would pass the year 9999. Shorten it.")
        return from_wall(wall, self.zone)

    def cell_times(self, ahead: int) -> Ints:
        """The times of all cells and `ahead` more. An unbinned cell has its last reading's time."""
        count, length = len(self.values), self.step.length
        first = 1 - count if self.binned else 1
        if self.step.unit == "months" or self.zone:
            due = np.array([self.time_at(step) for step in range(first, ahead + 1)], np.int64)
        else:
            due = self.last + length * np.arange(first, ahead + 1)
        if self.binned:
            return due
        before = self.cells.searchsorted(np.arange(count), "right") - 1
        return np.append(self.times[before] + length * (np.arange(count) - self.cells[before]), due)

    def cell_after(self, time: int) -> int:
        """The index of the cell after the last one that holds a reading at or before `time`."""
        known = int(self.times.searchsorted(time, "right"))
        return int(self.cells[known - 1]) + 1 if known else 0

    def cropped(self, begin: int, end: int) -> "Grid | None":
        """The cells `begin` to `end`, or None if they hold no reading."""
        kept = slice(*self.cells.searchsorted([begin, end]))
        if np.isnan(self.values[begin:end]).all():
            return None
        last = int(to_wall(np.array([self.time_at(end - len(self.values))]), self.zone)[0])
        cells = self.cells[kept] - begin
        return replace(
            self, values=self.values[begin:end], last=last, times=self.times[kept], cells=cells
        )

    def steps_until(self, time: int) -> int:
        """How many cells after the last lie at or before `time`."""
        guess = (time - self.time_at(0)) // self.step.length
        return max(0, next((n for n in (guess + 1, guess) if self.time_at(n) <= time), guess - 1))


def require_size(first: int, last: int, step: Step) -> None:
    cells = (last - first) // step.length + 1
    if cells > MAX_CELLS:
        start, end = format_time(first, step.clock), format_time(last, step.clock)
        raise InvalidError(
            f"A step of {step.written()} from {start} to {end} makes a grid of {cells:,} points, "
            f"and the most is {MAX_CELLS:,}. Use a longer `step` or a later `from`."
        )


def resample(times: Ints, values: Floats, step: Step, zone: str | None) -> Grid:
    """Put real readings, sorted and at least one, on a grid. Readings in one cell are averaged.

    Readings that come about once a step each go to the nearest cell, and the grid follows a slow
    drift of the logger's clock. Other readings are binned into round intervals.
    """
    require_size(int(times[0]), int(times[-1]), step)
    zone = (zone or infer_zone(times)) if step.follows_calendar else None
    if zone is None and step.unit != "months" and (times[1:] - times[:-1] == step.count).all():
        return Grid(values, step, None, int(times[-1]), 0, times, np.arange(len(times)), False)
    wall = np.maximum.accumulate(to_wall(times, zone))
    cells = _nearest_cells(wall, step.length)
    binned = cells is None
    if cells is None:
        cells, last, day = _bins(wall, step)
    elif step.unit == "months":
        last, day = int(wall[-1]), _day_of_month(wall[-_RECENT_COUNT:])
    else:
        last, day = _without_jitter(wall[-_RECENT_COUNT:], step), 0
    cells -= cells[0]
    counts = np.bincount(cells)
    means = np.bincount(cells, values / counts[cells])
    if binned and _last_bin_is_incomplete(counts, int(wall[-1]) - last, step.length):
        counts[-1] = 0
    return Grid(np.where(counts > 0, means, np.nan), step, zone, last, day, times, cells, binned)


def _last_bin_is_incomplete(counts: Ints, elapsed: int, length: int) -> bool:
    """Whether too little of the newest bin has passed for its readings to stand for its mean.

    A bin that follows a gap is never incomplete, because nothing better is known of the level.
    """
    if len(counts) < 2 or not counts[-2]:
        return False
    usual = float(np.median(counts[:-1][counts[:-1] > 0][-_RECENT_COUNT:]))
    return usual >= _DENSE_BIN_READINGS and elapsed + length / usual < _COMPLETE_BIN_SHARE * length


def _nearest_cells(wall: Ints, length: int) -> Ints | None:
    """Each reading's cell, or None if the readings do not come about once a step."""
    unsigned = wall.astype(np.uint64)
    whole, rest = np.divmod(unsigned - unsigned[0], np.uint64(length))
    cells: Ints = whole.astype(np.int64)
    if not rest.any():
        return cells
    if np.median(intervals(wall)) < _MIN_INTERVAL_STEPS * length:
        return None
    # Take a moving circular mean of the readings' offsets within a step. Its angle is the logger's
    # phase, and its length says how well the readings agree on one.
    share, count = rest / length, min(_RECENT_COUNT, len(wall))
    sums = np.cumsum(np.append(0, np.exp(2j * np.pi * share)))
    recent = (sums[count:] - sums[:-count]) / count
    if np.abs(recent).mean() < _MIN_PHASE_AGREEMENT:
        return None
    phase = np.pad(np.unwrap(np.angle(recent)), (count - 1, 0), mode="edge") / (2 * np.pi)
    return np.maximum.accumulate(cells + np.rint(share - phase).astype(np.int64))


def _bins(wall: Ints, step: Step) -> tuple[Ints, int, int]:
    """Each reading's bin, and the grid's `last` and `day`."""
    if step.unit == "months":
        cells = wall.astype("datetime64[ns]").astype("datetime64[M]").astype(np.int64) // step.count
        start = np.datetime64(int(cells[-1]) * step.count, "M").astype("datetime64[D]")
        return cells, int(start.astype(np.int64)) * DAY, 1
    # Weeks begin on Monday, and 1970 began on a Thursday.
    shift = 3 * DAY if step.clock and step.count % (7 * DAY) == 0 else 0
    cells = (wall + shift) // step.count
    return cells, int(cells[-1]) * step.count - shift, 0


def _without_jitter(recent: Ints, step: Step) -> int:
    """When the newest reading was due: a round time, if one lies within the times' jitter."""
    last, half = int(recent[-1]), step.count // 2
    offsets = [(int(time) - last + half) % step.count - half for time in recent]
    if not any(offsets[-3:]):
        return last
    due = last + sorted(offsets)[len(offsets) // 2]
    jitter = min((max(offsets) - min(offsets)) // 2, step.count // 4)
    units = (step.count, MINUTE, SECOND, 10**6) if step.clock else (step.count,)
    rounded = ((due + unit // 2) // unit * unit for unit in units if step.count % unit == 0)
    return next((time for time in rounded if abs(time - due) <= jitter), due)


def _day_of_month(recent: Ints) -> int:
    dates = [to_datetime(int(time)) for time in recent]
    at_end = [date.day == calendar.monthrange(date.year, date.month)[1] for date in dates]
    if all(at_end):
        return 31
    # The last day of a short month may stand for a later one, such as the 30th.
    return max(date.day for date in dates) if at_end[-1] else dates[-1].day
