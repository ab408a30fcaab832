"""What counts as trouble, and as all clear, for each kind of alert."""

import numpy as np

from forerun.base.times import MINUTE, SECOND, format_duration, format_time
from forerun.forecasting.limits import LimitForecast
from forerun.forecasting.recent import Recent
from forerun.forecasting.trust import stuck_warning
from forerun.watching.alerts import Sign
from forerun.watching.drift import Drift
from forerun.watching.issued import Issued
from forerun.watching.memory import Memory
from forerun.watching.outcomes import Actuals, steps_between
from forerun.watching.shapes import WatchedLimit, length_of
from forerun_models import FittedModel

_SILENT_STEPS = 5
# Times the distance to the 0.001 and 0.999 quantiles: six deviations of a normal error.
_FAR = 2
_CALM_READINGS = 10


def of_limit(limit: WatchedLimit, odds: LimitForecast, recent: Recent) -> Sign:
    """A reading that is beyond the limit is trouble, whatever the forecast says."""
    chance, words = odds.probability, limit.in_words()
    details = odds.model_dump(include={"above", "below", "probability", "expected_time"})
    message = (
        f"There is a {chance:.0%} chance of a reading {words}, expected at {odds.expected_time}."
    )
    if odds.already_crossed:
        message = f"The newest reading, {recent.reading:.10g}, is {words}."
        details["expected_time"] = format_time(recent.newest, recent.grid.step.clock)
    return Sign(
        "limit",
        trouble=odds.already_crossed or chance >= limit.probability,
        clear=chance < limit.probability / 2,
        details={**details, "message": message, "reading": recent.reading},
        about=f"{limit.above!r} {limit.below!r} {limit.probability!r}",
    )


def of_anomaly(before: Issued | None, actuals: Actuals | None, memory: Memory, clock: bool) -> Sign:
    """Holds the readings that `memory` has not checked against the forecast from before them."""
    if before is None or actuals is None:
        return Sign("anomaly", trouble=False, clear=False)
    actual = actuals.at(before.times)
    checked = before.origin if memory.checked is None else memory.checked
    new = np.flatnonzero(
        ~np.isnan(actual) & (steps_between(checked, before.times, actuals.length) > 0)
    )
    # A band that was narrowed in a calm spell makes nothing stranger.
    stretch = _FAR / np.minimum(before.widening, 1)
    miss, rounding = actual - before.values, 1e-6 * np.abs(before.values)
    reach = np.abs(np.where(miss < 0, before.lowest, before.highest) - before.values)
    far = new[(np.abs(miss) > stretch * reach + rounding)[new]]
    memory.calm = int((new > far[-1]).sum()) if len(far) else memory.calm + len(new)
    if not len(far):
        return Sign("anomaly", trouble=False, clear=memory.calm >= _CALM_READINGS)
    worst = far[np.argmax(np.abs(miss[far]))]
    message = (
        f"The reading at {format_time(int(before.times[worst]), clock)} is {actual[worst]:.10g}. "
        f"The forecast was {before.values[worst]:.6g}, likely between {before.lower[worst]:.6g} "
        f"and {before.upper[worst]:.6g}."
    )
    return Sign("anomaly", True, False, {"message": message, "reading": float(actual[worst])})


def of_silence(silent_after: str | None, recent: Recent, memory: Memory, now: int) -> Sign:
    """A series without a clock has no pace of its own, so it needs `silent_after`."""
    step = recent.grid.step
    if not step.clock and (memory.heard is None or memory.heard[0] != recent.newest):
        memory.heard = recent.newest, now
    age = now - (recent.newest if step.clock or memory.heard is None else memory.heard[1])
    most = length_of(silent_after) if silent_after else max(_SILENT_STEPS * step.length, MINUTE)
    silent = age > most and bool(step.clock or silent_after)
    message = f"No reading has come for {format_duration(max(age, 0) // SECOND * SECOND)}."
    return Sign("silent", silent, not silent, {"message": message, "reading": recent.reading})


def of_sticking(model: FittedModel, recent: Recent) -> Sign:
    message = stuck_warning(model, recent)
    return Sign(
        "stuck", bool(message), not message, {"message": message, "reading": recent.reading}
    )


def of_accuracy(drift: Drift) -> Sign:
    message = f"The model's recent errors are {drift.ratio:.1f} times its held-out ones."
    return Sign("accuracy", drift.lost, not drift.lost, {"message": message})


def of_failure(error: str | None) -> Sign:
    return Sign("failing", bool(error), not error, {"message": f"The watch fails: {error}"})
