"""How long is left until a limit, in one sentence."""

import math
import sys
from dataclasses import replace

import numpy as np

from forerun.base.times import DAY, HOUR, MINUTE, SECOND
from forerun.cli.handlers.files import FileReadings
from forerun.cli.handlers.forecasting import quick_forecast
from forerun.cli.handlers.output import print_message
from forerun.forecasting.limits import LimitForecast, format_odds
from forerun.forecasting.quick import QuickHistory
from forerun.forecasting.schemas import ForecastOptions
from forerun.forecasting.trust import FEW_STEPS
from forerun.series.grid import resample
from forerun.series.horizons import step_to_cover
from forerun.series.steps import MEAN_MONTH, Step
from forerun.training.history import ShortHistoryError
from forerun_models import ModelError

# How far ahead to look, in lengths of the history.
_HISTORIES_AHEAD = 4
_CLOCK_UNITS = {
    "year": 12 * MEAN_MONTH,
    "day": DAY,
    "hour": HOUR,
    "minute": MINUTE,
    "second": SECOND,
    "millisecond": 10**6,
    "microsecond": 10**3,
    "nanosecond": 1,
}
_MONTH_UNITS = {"year": 12 * MEAN_MONTH, "month": MEAN_MONTH}


def show(readings: FileReadings, step: Step | None, asked: ForecastOptions, as_table: bool) -> None:
    """A sentence for each limit. It goes with the rows only if those are a table at a terminal."""
    if not asked.limits:
        return
    try:
        history = _look_ahead(readings.mended(), step)
        forecast = quick_forecast(history, asked)
    except (ShortHistoryError, ModelError) as error:
        print_message(f"The time to the limit is not known. {error}", "Note: ")
        return
    stream = sys.stdout if as_table and sys.stdout.isatty() else sys.stderr
    for limit in forecast.limits:
        crossings = limit.first_crossing.values()
        steps = [None if time is None else forecast.times.index(time) + 1 for time in crossings]
        words = sentence(limit, steps, history.horizon, history.step, float(history.values[-1]))
        if len(history.times) < FEW_STEPS and not limit.already_crossed:
            words += f" This is a rough guide, from only {len(history.times)} readings."
        print(words, file=stream, flush=True)


def _look_ahead(readings: FileReadings, given: Step | None) -> QuickHistory:
    own = given or readings.own_step()
    length = _HISTORIES_AHEAD * (int(readings.times[-1]) - int(readings.times[0]) + own.length)
    step = step_to_cover(length, own)
    if given and step != given:
        readings = _means(readings, given)
    history = readings.quick_history(max(round(length / step.length), 1), step)
    return history if step == own else replace(history, own_step=own)


def _means(readings: FileReadings, step: Step) -> FileReadings:
    """Each step's value as a reading, since a limit concerns those when a step is given."""
    kind = readings.quick_history(1, step).kind
    grid = resample(readings.times, readings.values, step, readings.traits.zone, kind)
    known = ~np.isnan(grid.values)
    return FileReadings(
        replace(readings.traits, kind=kind), grid.cell_times(0)[known], grid.values[known]
    )


def sentence(
    limit: LimitForecast, steps: list[int | None], horizon: int, step: Step, newest: float
) -> str:
    """`steps` are those by which a crossing is 10%, 50% and 90% likely, or None past `horizon`."""
    side, value = ("below", limit.below) if limit.above is None else ("above", limit.above)
    if limit.already_crossed:
        return f"Already {side} {value:.10g}: the newest reading is {newest:.10g}."
    event = f"{'pass' if side == 'above' else 'fall below'} {value:.10g}"
    (early, middle, late), whole = steps, _duration(horizon, step)
    if early is None or middle is None:
        chance = f"{event} within {whole} ({format_odds(limit.probability)} chance)"
        if early is None:
            return f"Unlikely to {chance}."
        safe = f", but probably not in the next {_duration(early - 1, step)}" if early > 1 else ""
        return f"May {chance}{safe}."
    if late == 1:
        return f"Likely to {event} within {_duration(1, step)}."
    low, high = _ends(early, late or horizon, step, _unit(middle, step)[1])
    beyond = "" if late else "more than "
    return f"Likely to {event} in {_duration(middle, step)} ({low} to {beyond}{high})."


def _ends(early: int, late: int, step: Step, unit: int) -> tuple[str, str]:
    """The ends of a band, as bare numbers of `unit` unless the early one is under one of those."""
    if early * step.length < unit:
        return _duration(early, step), _duration(late, step)
    share = step.length / unit
    low, high = _number(early * share), _number(late * share)
    if low != high:
        return low, high
    # Round a narrow band outwards, from the start of its first step, so that it keeps a width.
    return _number(math.floor((early - 1) * share)), _number(math.ceil(late * share))


def _unit(steps: int, step: Step) -> tuple[str, int]:
    """The name and length of the largest unit of which there are two, or that is the whole."""
    units = {"nanoseconds": _CLOCK_UNITS, "months": _MONTH_UNITS, "samples": {"sample": 1}}
    length = steps * step.length
    return next(
        (name, size)
        for name, size in units[step.unit].items()
        if length >= 2 * size or length == size
    )


def _duration(steps: int, step: Step) -> str:
    name, size = _unit(steps, step)
    count = _number(steps * step.length / size)
    return f"{count} {name}{'s' * (count != '1')}"


def _number(count: float) -> str:
    return f"{count:.1f}".removesuffix(".0") if count < 10 else f"{math.floor(count + 0.5):,}"
