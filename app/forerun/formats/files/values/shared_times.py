"""Rows of one series that have the same time: what they lose, and a clock too coarse for them.

The last reading of a time is kept. But if a tenth of the rows, and at least three, would lose a
different reading, the time is incomplete. The first of these that fits then applies:
1. The next column counts through each step of the clock, and is joined to the time.
2. A column tells the rows apart, and splits them into series.
3. The clock is coarser than the rows, so they are spaced evenly, with a warning.
4. The file is refused.
"""

from dataclasses import dataclass

import numpy as np

from forerun.base.errors import InvalidError, quote
from forerun.base.times import DAY, HOUR, MINUTE, SECOND, Floats, Ints
from forerun.formats.batch import last_of_each
from forerun.formats.files.row_counts import RowCounts
from forerun.formats.files.times.timeline import Times

# From this many rows and this share of them, different readings of one time are not corrections
# or an hour that came twice. Both are guesses.
_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE = 3, 0.1
# The steps in which a clock may be written.
_RESOLUTIONS = (DAY, HOUR, MINUTE, SECOND, SECOND // 10, SECOND // 100, SECOND // 1_000)
# A coarse clock moves on by one step at this share of its changes. A guess, which allows for gaps.
_MIN_SINGLE_STEPS = 0.7
# Rows take turns between sensors if those a whole round apart differ by less than this share of
# what neighbours do. A guess.
_TURNS_BAR = 0.4


@dataclass(frozen=True)
class Merged:
    """One reading for each time, in time order. `conflicts` are the rows that lost a reading to a
    different one."""

    times: Ints
    readings: dict[str, Floats]
    rows: RowCounts
    conflicts: Ints


def one_for_each_time(
    times: Times,
    readings: dict[str, Floats],
    rows: Ints | slice,
    rule: str | None,
    notes: list[str],
) -> Merged:
    """Of one series' `rows`. `rule` is the option `shared_times`."""
    utc, own = times.of(rows), {name: values[rows] for name, values in readings.items()}
    found = _merged(utc, own)
    may_spread = rule == "spread" or (not rule and _are_many(len(found.conflicts), len(utc)))
    if not (may_spread and times.clock and 1 < len(found.times) < len(utc)):
        return found
    resolution = _coarse_resolution(times.as_written[rows], own)
    if not (resolution or rule):
        return found
    notes.append(
        "The clock is coarser than the rows, so those that share a time were spaced evenly up to "
        "the next, in their order. See `shared_times`."
    )
    return _merged(_spread(utc, resolution), own)


def _are_many(conflicts: int, rows: int) -> bool:
    return conflicts >= max(_MANY_CONFLICTS, _MANY_CONFLICTS_SHARE * rows)


def check_conflicts(lines: Ints, times: Times, rule: str | None, notes: list[str]) -> None:
    """The rows on these `lines` lost a reading to a different one. Many mean an incomplete time."""
    if rule != "last" and _are_many(len(lines), len(times.lines)):
        raise InvalidError(
            f"{len(lines):,} of {len(times.lines):,} rows would be overwritten by other readings "
            f"of the same time in {quote(times.name)}, the first on line {lines.min()}. If another "
            "column completes the time, name both in `time_column`. If one tells sensors apart, "
            "name it in `series_column`. If the clocks went back, set `timezone`. Otherwise set "
            "`shared_times` to last or spread."
        )
    if len(lines):
        notes.append("Where different readings repeat a time, the last was kept.")


def _merged(times: Ints, readings: dict[str, Floats]) -> Merged:
    """Each column keeps its last reading of a time. An empty cell replaces nothing, because rows
    that share a time often fill different columns."""
    order = _order(times)
    ordered, kept = times[order], dict[str, Floats]()
    has_reading, is_stored, conflicts = np.zeros((3, len(times)), np.bool_)
    for name, values in readings.items():
        has_reading |= (is_real := ~np.isnan(values))
        if len(ordered) == len(times):
            kept[name], is_stored = values[order], has_reading
            continue
        real, kept[name] = np.flatnonzero(is_real), np.full(len(ordered), np.nan)
        if len(real):
            last = real[last_of_each(times[real])]
            kept[name][ordered.searchsorted(times[last])], is_stored[last] = values[last], True
            conflicts[real] |= values[real] != kept[name][ordered.searchsorted(times[real])]
    stored, real_rows = int(is_stored.sum()), int(has_reading.sum())
    rows = RowCounts(stored, len(times) - real_rows, real_rows - stored)
    return Merged(ordered, kept, rows, np.flatnonzero(conflicts))


def _order(times: Ints) -> Ints | slice:
    if (times[1:] > times[:-1]).all():
        return slice(None)
    return slice(None, None, -1) if (times[1:] < times[:-1]).all() else last_of_each(times)


def _coarse_resolution(written: Ints, readings: dict[str, Floats]) -> int | None:
    """The step of a clock that is coarser than its rows, as one of minutes for a row every 15 s.

    None if the rows are out of order, the clock leaves out most of its steps, or the rows look like
    several sensors that take turns.
    """
    steps = np.diff(written)
    changes = np.abs(steps[steps != 0])
    resolution = next((unit for unit in _RESOLUTIONS if not (written % unit).any()), None)
    # The clocks go back once a year, so a few changes may go the other way.
    if len(changes) < 2 or min((steps < 0).sum(), (steps > 0).sum()) > len(changes) // 100:
        return None
    if resolution is None or (changes == resolution).mean() < _MIN_SINGLE_STEPS:
        return None
    usual = int(np.median(np.diff(np.flatnonzero(steps))))
    # A day's readings follow the time of day, so there only a few rows can be told from a cycle.
    if 1 < usual < 12 + 100 * (resolution < DAY):
        for values in readings.values():
            near, round_apart = (np.abs(values[lag:] - values[:-lag]) for lag in (1, usual))
            if np.nansum(round_apart) / len(round_apart) < _TURNS_BAR * np.nansum(near) / len(near):
                return None
    return resolution


def _spread(times: Ints, resolution: int | None) -> Ints:
    """Each run of equal times, spaced evenly over the clock's step in the order of the rows.

    The first and the last run may be parts of a step, and get the usual spacing. With no
    `resolution`, the step is the least between two times.
    """
    if times[-1] < times[0]:
        return _spread(times[::-1], resolution)[::-1]
    begins = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    step = resolution or int(np.abs(np.diff(times[begins])).min())
    lengths = np.diff(begins, append=len(times))
    slots, places = lengths.copy(), np.arange(len(times)) - begins.repeat(lengths)
    if len(lengths) > 2:
        slots[[0, -1]] = np.maximum(slots[[0, -1]], int(np.median(lengths[1:-1])))
        places[: lengths[0]] += slots[0] - lengths[0]
    spaced: Ints = times + places * step // slots.repeat(lengths)
    return spaced
