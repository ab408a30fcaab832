"""Readings as a sound instrument would have sent them, and a warning for each fault."""

from dataclasses import dataclass, replace

import numpy as np

from forerun.base.errors import quote
from forerun.base.times import Floats, Ints, format_time
from forerun.series.interpretation.faults.codes import Bounds, find_codes
from forerun.series.interpretation.faults.conversions import Conversion
from forerun.series.interpretation.faults.freezes import find_freezes
from forerun.series.interpretation.faults.units import FEWEST_AFTER, find_unit_change
from forerun_models import MAX_MAGNITUDE


@dataclass(frozen=True)
class UnitChange:
    """`known_at` is the time of the first reading by which it could be told."""

    conversion: Conversion
    known_at: int


@dataclass(frozen=True)
class Mended:
    """Without error codes, all in the newest unit, and each catch-up spread over its freeze."""

    times: Ints
    values: Floats
    codes: tuple[float, ...] = ()
    unit_change: UnitChange | None = None
    warnings: tuple[str, ...] = ()

    def followed_by(self, times: Ints, values: Floats) -> "Mended":
        """With later readings, which lose the codes known so far and change nothing earlier."""
        if not len(times):
            return self
        times, values = without_codes(times, values, self.codes)
        return replace(
            self, times=np.append(self.times, times), values=np.append(self.values, values)
        )


def without_codes(times: Ints, values: Floats, codes: tuple[float, ...]) -> tuple[Ints, Floats]:
    if not codes:
        return times, values
    real = ~np.isin(values, codes)
    return times[real], values[real]


def mend(
    name: str, clock: bool, times: Ints, values: Floats, bounds: Bounds = (None, None)
) -> Mended:
    """Of real readings, oldest first. `bounds` are the series' `min` and `max`."""
    mended = Mended(times, values)
    # Readings near the largest float overflow, and then fail each test for a fault.
    with np.errstate(all="ignore"):
        if len(values):
            mended = _without_codes(mended, name, clock, bounds)
            mended = _without_freezes(_in_newest_unit(mended, name, clock), name, clock)
    return mended


def _without_codes(sent: Mended, name: str, clock: bool, bounds: Bounds) -> Mended:
    if not (codes := tuple(find_codes(sent.values, bounds))):
        return sent
    times = sent.times[np.isin(sent.values, codes)]
    warning = (
        f"{len(times):,} readings of {quote(name)} are exactly "
        f"{' or '.join(f'{code:.10g}' for code in codes)}, far from all others, the newest at "
        f"{format_time(int(times[-1]), clock)}. They were taken for an error code, and count "
        "towards no limit. If they are real, set the series' `min` or `max` to include them."
    )
    return Mended(*without_codes(sent.times, sent.values, codes), codes, warnings=(warning,))


def _in_newest_unit(sent: Mended, name: str, clock: bool) -> Mended:
    if (found := find_unit_change(sent.values)) is None:
        return sent
    at, conversion = found
    earlier = conversion(sent.values[:at]).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    warning = (
        f"The unit of {quote(name)} seems to have changed at "
        f"{format_time(int(sent.times[at]), clock)}, {conversion.describe()}. Earlier readings "
        "were converted. Check that its limits, `min` and `max` are in the new unit."
    )
    return replace(
        sent,
        values=np.append(earlier, sent.values[at:]),
        unit_change=UnitChange(conversion, int(sent.times[at + FEWEST_AFTER - 1])),
        warnings=(*sent.warnings, warning),
    )


def _without_freezes(sent: Mended, name: str, clock: bool) -> Mended:
    if not (freezes := find_freezes(sent.times, sent.values)):
        return sent
    values = sent.values.copy()
    for begin, end in freezes:
        frozen, ends = slice(begin + 1, end), [begin, end]
        values[frozen] = np.interp(sent.times[frozen], sent.times[ends], values[ends])
    since, until = (format_time(int(sent.times[at]), clock) for at in freezes[-1])
    earlier = f" It did so {len(freezes) - 1} time(s) before." * (len(freezes) > 1)
    warning = (
        f"The reading of {quote(name)} froze at {since} and caught up in one jump at {until}."
        f"{earlier} The jump was spread over that time, and not read as a burst."
    )
    return replace(sent, values=values, warnings=(*sent.warnings, warning))
