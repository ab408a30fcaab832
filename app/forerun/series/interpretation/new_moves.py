"""A rise or a fall in the last few readings, which may be a one-off or the start of a trend."""

import numpy as np

from forerun.base.times import Floats, Ints, format_time
from forerun.series.grid import Grid
from forerun.series.steps import intervals
from forerun_models import MAX_MAGNITUDE

# The numbers below are guesses, which benchmarks/faults.py checks.
# The newest moves over these numbers of readings are judged. One that began earlier is not new.
_LENGTHS = (2, 4, 8)
# They are compared with the moves among at most this many readings, and at least these.
_COMPARED, _FEWEST = 1_000, 32
# A move stands out at this many times the size that one in `_RARE` of those has.
_STANDS_OUT, _RARE = 3, 100
# It also ends beyond this many readings before it. Otherwise it is a return.
_PASSED = 32
# A move across more than this many usual intervals is that of a gap, and not a sudden one.
_GAP = 3


def new_move_warnings(grid: Grid, readings: Floats) -> list[str]:
    """`readings` are those that were resampled.

    Where a step averages many of them, a move may be new among the readings or among the steps.
    """
    is_averaged = grid.binned and grid.kind.name == "gauge"
    if is_averaged and (begin := _find_new_move(grid.times, readings)):
        size = float(readings[-1]) - float(readings[begin - 1])
        return [_warning(grid, int(grid.times[begin]), size)]
    values = grid.values[-_COMPARED:].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    cells = np.flatnonzero(~np.isnan(values))
    known = grid.kind.forward(values[cells]) if grid.kind.name == "angle" else values[cells]
    if (begin := _find_new_move(cells, known)) is None:
        return []
    since = grid.time_at(int(cells[begin]) + 1 - len(values))
    return [_warning(grid, since, known[-1] - known[begin - 1])]


def _warning(grid: Grid, since: int, size: float) -> str:
    return (
        f"The readings {'rose' if size > 0 else 'fell'} by {abs(size):.3g} from "
        f"{format_time(since, grid.step.clock)} on, far faster than usual. That is too new to "
        "judge: it may be a one-off, or the start of a trend. The next readings will tell."
    )


def _find_new_move(times: Ints, values: Floats) -> int | None:
    """The index of its first reading, counted back from the end as a negative number."""
    few = _LENGTHS[-1]
    before = values[-_PASSED - few : -few]
    if len(values) < _FEWEST or before.min() <= values[-1] <= before.max():
        return None
    way = 1 if values[-1] > before.max() else -1
    values = way * values[-_COMPARED:].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    # One notch of a coarse gauge is no sudden move, and nor is a rounding.
    changes = np.abs(np.diff(values[:-few]))
    least = max(changes[changes > 0].min() if changes.any() else 0, 1e-9 * abs(values[-1]))
    for length in _LENGTHS:
        moves = values[length:] - values[:-length]
        earlier = np.sort(moves[:-few])
        usual = earlier[len(earlier) // 2]
        large, excess = max(earlier[-1 - len(earlier) // _RARE] - usual, least), moves - usual
        if excess[-1] > _STANDS_OUT * large:
            count, lengths = int(np.argmin(excess[::-1] > large)), intervals(times[-_COMPARED:])
            is_new = excess[-1 - few] <= _STANDS_OUT * large and count <= few
            return (
                -count if is_new and lengths[-count:].max() <= _GAP * np.median(lengths) else None
            )
    return None
