"""Error codes: numbers such as 65535 that an instrument sends in place of a reading."""

import re

import numpy as np

from forerun.base.times import Floats

Bounds = tuple[float | None, float | None]

# The ends of registers of 8 to 64 bits, and rows of nines. They are matched without their decimal
# point, since a driver scales a code as it does a reading.
_DIGITS = re.compile(
    r"255|1023|4095|3276[78]|6553[45]|214748364[78]|429496729[45]|9223372036\d+|1844674407\d+"
    r"|9{3,}"
)
# A smaller number is too likely to be a reading, unless it is one of these.
_LEAST, _SMALL_CODES = 255, (-1, -99, -99.9, -127, -128)
# Anything larger is a float's or an instrument's overflow, such as SCPI's 9.9e37.
_OVERFLOW = 1e30
# The numbers below are guesses, which benchmarks/faults.py checks.
# A code lies apart from the real readings by this many of their largest changes, and by this share
# of itself. A quantity that really reaches a ceiling also passes through the values below it.
_APART_CHANGES, _APART_SHARE = 2, 0.05
# Up to the last real reading, at most this share are one code. More are a state of the machine.
_MOST_SHARE = 0.25
# The most codes in one series, and the fewest real readings that show them up.
_MOST_CODES, _FEWEST_REAL = 4, 8


def find_codes(values: Floats, bounds: Bounds) -> list[float]:
    """The highest or lowest values that recur exactly, look like codes and lie apart from the rest.

    Where the series has a physical bound, that decides what looks like a code on its side.
    """
    suspects, real = list[float](), values
    while len(suspects) < _MOST_CODES and len(real) > _FEWEST_REAL:
        sides = (float(real.min()), bounds[0], -1), (float(real.max()), bounds[1], 1)
        ends = {end for end, bound, way in sides if _is_suspect(end, bound, way)}
        if not ends:
            break
        suspects, real = [*suspects, *ends], real[~np.isin(real, list(ends))]
    # Two levels and nothing else are a switch.
    if not suspects or len(real) < _FEWEST_REAL or not (largest := np.abs(np.diff(real)).max()):
        return []
    codes = []
    for suspect in suspects:
        gap, sent = max(suspect - real.max(), real.min() - suspect), values == suspect
        is_apart = gap > max(_APART_CHANGES * largest, _APART_SHARE * abs(suspect))
        is_rare = sent[: np.flatnonzero(~sent)[-1]].mean() <= _MOST_SHARE
        if is_apart and is_rare and sent.sum() > 1:
            codes.append(suspect)
    return codes


def _is_suspect(end: float, bound: float | None, way: int) -> bool:
    if bound is not None:
        return way * end > way * bound
    digits = f"{abs(end):.0f}" if abs(end) > 1e15 else f"{abs(end):.15g}".replace(".", "")
    is_named = abs(end) >= _LEAST and _DIGITS.fullmatch(digits)
    return bool(is_named) or end in _SMALL_CODES or abs(end) > _OVERFLOW
