"""Inferring a series' kind from its readings, their times and its unit.

In doubt a series is a gauge, which assumes the least. Every threshold here is a guess that is
checked on the simulated instruments in tests/units/test_kinds.py.
"""

import math
import re
from typing import Literal

import numpy as np

from forerun.base.times import DAY, Bools, Floats, Ints
from forerun.series.steps import intervals
from forerun_models import MAX_MAGNITUDE, Kind

KindName = Literal["gauge", "counter", "held", "angle"]
KindSetting = Literal["auto", KindName]
GAUGE = Kind()

# A kind is inferred from this many of the newest readings, which only bounds time.
READINGS_FOR_KIND = 25_000
# The fewest readings, or rises of a counter, that show a kind.
_MIN_READINGS = 20
# The fewest silences or resets that show a habit.
_MIN_REPEATS = 8

_DEGREES = re.compile(r"(?:arc|angular ?)?(?:deg(?:s|rees?)?\.?|[°º˚])[ _]?(?:t|true|mag|n)?|grad")
_RADIANS = re.compile(r"rad(?:s|ians?)?")
# Units of levels and rates, which no running total has.
_LEVEL_UNITS = re.compile(
    r"%.*|percent|(?:[°º]|deg(?:rees?)?)[ _]?[cf]|[cfk℃℉]|celsius|fahrenheit|kelvin"
    r"|[µμumk]?(?:v|a|w|hz|bar)|[hkm]?pa|psi|rpm|.*/(?:s|min|h)"
)
# Units of wear and of disk space. Such a level may only ever grow, so it takes a restart to show
# a running total.
_GROWING_UNITS = re.compile(r"[µμun]m|microns?|mils?|[mkµμ]?(?:ω|ohms?)|[mgtp]i?b")
# A smooth curve is fitted to stretches of about this many rises.
_RISES_IN_STRETCH = 40


def infer_kind(
    times: Ints, values: Floats, clock: bool, unit: str | None, setting: KindSetting = "auto"
) -> Kind:
    """The kind of real readings, oldest first. A `setting` other than `auto` names it outright."""
    times, unit = times[-READINGS_FOR_KIND:], (unit or "").strip().casefold()
    values = values[-READINGS_FOR_KIND:].clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if setting != "auto":
        return _as_angle(values, unit) if setting == "angle" else Kind(name=setting)
    if len(values) < _MIN_READINGS:
        return GAUGE
    if _is_angle(values, unit, angle := _as_angle(values, unit)):
        return angle
    if not _LEVEL_UNITS.fullmatch(unit) and _is_counter(intervals(times), values, unit):
        return Kind(name="counter")
    return Kind(name="held") if clock and _is_held(times, values) else GAUGE


def as_inferred_for(strategy: str, kind: Kind) -> Kind:
    """An inferred counter is a gauge to a baseline, which is asked for to repeat the readings."""
    return GAUGE if kind.name == "counter" and strategy in ("naive", "seasonal_naive") else kind


def _as_angle(values: Floats, unit: str) -> Kind:
    """The turn and the range that the readings have, if they are angles.

    A hundredth of them may lie anywhere, since loggers write codes such as 999 for a fault.
    """
    low, high = np.quantile(values, [0.01, 0.99], method="nearest") if len(values) else (0, 360)
    small = max(-low, high) <= 1.01 * math.tau and not _DEGREES.fullmatch(unit)
    turn = math.tau if small or _RADIANS.fullmatch(unit) else 360.0
    signed = low < -0.005 * turn and high <= 0.505 * turn
    return Kind(name="angle", turn=turn, start=-turn / 2 if signed else 0.0)


def _is_angle(values: Floats, unit: str, angle: Kind) -> bool:
    """With an angle's unit the readings must come near the wrap. With none they must cross it."""
    turns = (values - angle.start) / angle.turn
    inside = np.abs(turns - 0.5) <= 0.505
    if inside.mean() < 0.99:
        return False
    turns = turns[inside]
    low, high, moves = turns.min(), turns.max(), np.abs(np.diff(turns))
    wraps = moves > 0.5
    if _DEGREES.fullmatch(unit) or _RADIANS.fullmatch(unit):
        # Readings near 0 are no sign of a wrap, since a tilt or an opening rests there.
        near_wrap = high > 0.97 or (angle.start < 0 and low < 0.03)
        return bool(near_wrap or (wraps.any() and high - low > 0.85))
    if unit or wraps.sum() < 3 or wraps.mean() > 0.6 or high - low < 0.97:
        return False
    # A wrap is a move like any other once it is taken the short way round. Larger moves wrap more
    # often, so the others are weighted by their size. A device that switches between 0 and about
    # 360 fails, since its readings rest on one of the two.
    others, rests = moves[~wraps], max((turns == low).mean(), (turns == high).mean()) > 0.3
    usual = float(others @ others / others.sum()) if others.any() else 0.0
    return bool(not rests and usual < 0.2 and np.median(1 - moves[wraps]) <= 1.5 * usual)


def _is_counter(lengths: Floats, values: Floats, unit: str) -> bool:
    """Whether the readings only rise, apart from rare restarts near zero."""
    changes = np.diff(values)
    rises, drops = changes[changes > 0], changes < 0
    if values.min() < 0 or len(rises) < max(_MIN_READINGS, 10 * drops.sum()):
        return False
    # After a restart the total is no more than could have been counted since the last reading.
    rate = rises.sum() / lengths.sum()
    resets = drops & (values[1:] <= 3 * np.maximum(np.quantile(rises, 0.95), rate * lengths))
    resets &= values[1:] < values[:-1] / 2
    # A meter may step back by a rounding, but very seldom.
    slips = drops & ~resets
    if slips.mean() > 0.001 or (-changes[slips] > np.median(rises)).any():
        return False
    if resets.any():
        return not _is_sawtooth(lengths.cumsum()[resets], values[:-1][resets])
    if _GROWING_UNITS.fullmatch(unit) or not _accumulates(changes / lengths):
        return False
    return not _is_rounded_curve(lengths, changes)


def _is_sawtooth(times: Floats, peaks: Floats) -> bool:
    """Whether the drops come by a timetable or at one level, so that a gauge's model foresees them.

    The level at which a register overflows does not count: that total is meant to go on.
    """
    if len(peaks) < _MIN_REPEATS:
        return False

    def is_steady(figures: Floats) -> bool:
        return bool(np.mean(np.abs(figures / np.median(figures) - 1) < 0.1) >= 0.8)

    top = float(peaks.max())
    sizes = [*(2**bits for bits in (8, 12, 16, 24, 31, 32)), *(10**n for n in range(4, 13))]
    if is_steady(peaks) and any(0.97 * size <= top < size for size in sizes):
        return False
    return is_steady(peaks) or is_steady(np.diff(times))


def _accumulates(rates: Floats) -> bool:
    """Whether readings that never fall are a sum of varying amounts, and not a drifting level.

    The rate of a smooth drift seldom crosses its mean. Noise on a drift is undone by the next
    reading, which gives successive rates a correlation near -0.5.
    """
    offsets = rates - rates.mean()
    if np.abs(offsets).max() <= 1e-6 * rates.mean():
        return False
    offsets /= np.abs(offsets).max()
    crossings = np.count_nonzero(np.diff(offsets > 0))
    # The correlation is taken about a line through each short stretch, so that a bend in the drift
    # cannot hide it.
    stretches = np.array_split(offsets, max(len(offsets) // 50, 1))
    places = np.arange(len(offsets), dtype=np.float64)
    local = np.concatenate([_residuals(places[: len(own)], own, 1) for own in stretches])
    return bool(crossings >= _MIN_REPEATS and local[1:] @ local[:-1] > -0.25 * (local @ local))


def _is_rounded_curve(lengths: Floats, changes: Floats) -> bool:
    """Whether the readings stay within their resolution of a smooth curve.

    Their rises then vary only by rounding. Those of a meter add up to wander further.
    """
    differences = np.diff(np.unique(changes))
    differences = differences[differences > 1e-6 * changes.max()]
    if not len(differences):
        return False
    resolution = differences.min()
    times, totals, rises = lengths.cumsum(), changes.cumsum(), np.flatnonzero(changes > 0)

    def is_smooth(stretch: Ints) -> bool:
        cells = slice(stretch[0], stretch[-1] + 1)
        return bool(np.abs(_residuals(times[cells], totals[cells], 3)).max() <= resolution)

    stretches = np.array_split(rises, max(len(rises) // _RISES_IN_STRETCH, 1))
    return sum(map(is_smooth, stretches)) >= 0.75 * len(stretches)


def _residuals(times: Floats, values: Floats, degree: int) -> Floats:
    """From the polynomial that fits best."""
    powers, values = np.vander((times - times[0]) / np.ptp(times), degree + 1), values - values[0]
    residuals: Floats = values - powers @ np.linalg.lstsq(powers, values, rcond=None)[0]
    return residuals


def _is_held(times: Ints, values: Floats) -> bool:
    """Whether it is the values that decide when a reading is sent."""
    lengths, moves = intervals(times), np.abs(np.diff(values))
    usual = np.median(lengths)
    silences = lengths > 10 * usual
    mostly_silent = silences.sum() >= _MIN_REPEATS and lengths[silences].sum() > lengths.sum() / 2
    if mostly_silent and _rests_when_silent(times, values, silences):
        return True
    # A logger with a cadence has missed readings, however long its gaps are.
    if np.mean(np.abs(lengths / usual - 1) < 0.1) > 0.7 or not moves.any():
        return False
    # A sampled quantity moves further in a longer interval, and one that reports changes does not.
    short, long = (lengths <= np.quantile(lengths, 0.3), lengths >= np.quantile(lengths, 0.7))
    by_chance = 3 * np.abs(moves - moves.mean()).mean() * np.sqrt(1 / short.sum() + 1 / long.sum())
    if moves[long].mean() > max(1.5 * moves[short].mean(), moves[short].mean() + by_chance):
        return False
    # A heartbeat repeats the value after the longest silence that the sensor allows.
    moves = moves[(moves > 0) | (lengths < 0.9 * np.quantile(lengths, 0.95))]
    # Other repeats are few, since it takes a change to send a reading.
    if np.mean(moves == 0) > 0.5:
        return False
    has_deadband = np.quantile(moves, 0.1) >= 0.45 * np.median(moves) > 0
    has_cadence = np.mean(lengths < 1.2 * np.quantile(lengths, 0.05)) > 0.25
    has_few_levels = len(np.unique(values)) <= min(12, len(values) / 4)
    return bool(has_deadband or (not has_cadence and (has_few_levels or mostly_silent)))


def _rests_when_silent(times: Ints, values: Floats, silences: Bools) -> bool:
    """Whether the last reading before a silence is unlike the others, as when a device stops.

    An outage begins at any value. A sensor that fades out each evening is not counted either.
    """
    lasts = np.flatnonzero(silences[1:] & ~silences[:-1]) + 1
    if len(lasts) < _MIN_REPEATS:
        return False
    moves = np.abs(np.diff(values))
    if np.median(moves[lasts - 1]) > 5 * np.median(moves[~silences]):
        return True
    level = np.median(values[lasts])
    scatter = np.quantile(np.abs(values[lasts] - level), 0.85)
    distance = np.median(np.abs(values - level))
    is_daily = abs(np.exp(2j * np.pi * (times[lasts] % DAY) / DAY).mean()) > 0.7
    return bool(scatter < 0.05 * distance and not is_daily)
