"""Numbers that stand for a missing reading."""

import re
from collections import defaultdict

import numpy as np

from forerun.base.times import Floats
from forerun.formats.files.options import FileOptions
from forerun.formats.files.table import listed

# Instruments that speak SCPI send the large ones for an overload and for "not a number".
_DEFAULT_MARKERS = (-999.0, -9999.0, 9.9e37, -9.9e37, 9.91e37)
_MARKER_LIKE = re.compile(
    r"-?(\d?9{2,}\.?9*|\d+00|8{3,}|3276[78]|6553[45]|3276\.[78]|6553\.5|327\.6[78])"
)
# The readings from which a column's spread is estimated. It only bounds time.
_QUANTILE_SAMPLE = 100_000


class Markers:
    def __init__(self, options: FileOptions) -> None:
        self._defaults = [
            marker for marker in _DEFAULT_MARKERS if marker not in options.not_missing
        ]
        self._asked = [number for text in options.missing for number in _numbers(text)]
        self._real = options.not_missing
        self._suspects = defaultdict[float, list[str]](list)
        self._near_readings = defaultdict[float, list[str]](list)

    def remove(self, name: str, values: Floats) -> None:
        """Turn the markers to NaN, in place, and remember what is doubtful."""
        values[np.isin(values, self._asked)] = np.nan
        found = [marker for marker in self._defaults if (values == marker).any()]
        values[np.isin(values, found)] = np.nan
        if np.isnan(values).all():
            return
        low, high = np.nanmin(values), np.nanmax(values)
        for marker in found:
            if low < marker < high and (abs(values - marker) < abs(marker) / 10).any():
                self._near_readings[marker].append(name)
        for extreme in {low, high} - {*self._real}:
            if _is_suspect(values, extreme):
                self._suspects[float(extreme)].append(name)

    def notes(self) -> list[str]:
        return [
            f"{value:.15g} stands out in {listed(names)}, as a marker would. If it marks a "
            f"missing reading, import again with `missing={value:.15g}`."
            for value, names in self._suspects.items()
        ] + [
            f"{value:g} was read as missing in {listed(names)}, though readings lie near it. If it "
            f"is real, import again with `not_missing={value:g}`."
            for value, names in self._near_readings.items()
        ]


def _numbers(text: str) -> list[float]:
    """`-200,0` is one number, and `-200,-1` two."""
    for parts in ([text.replace(",", ".")], text.split(",")):
        try:
            return [float(part) for part in parts]
        except ValueError:
            continue
    return []


def _is_suspect(values: Floats, extreme: float) -> bool:
    """Whether a column's least or greatest value repeats and lies apart from the other readings.

    One that looks like a marker needs less evidence. The thresholds are guesses, and only decide a
    warning.
    """
    marker_like = bool(_MARKER_LIKE.fullmatch(f"{extreme:.15g}")) or abs(extreme) > 1e30
    nines = bool(re.fullmatch(r"-?99+\.?9*", f"{extreme:.15g}"))
    if (values == extreme).sum() < (1 if nines and extreme < -99 else 2 if marker_like else 3):
        return False
    rest = values[(values != extreme) & ~np.isnan(values)]
    if not len(rest):
        return nines
    if len(rest) < 3 or max(abs(rest.min()), abs(rest.max()), abs(extreme)) > 1e300:
        return False
    gap = min(abs(rest.min() - extreme), abs(rest.max() - extreme))
    low, high = np.quantile(rest[:: len(rest) // _QUANTILE_SAMPLE + 1], [0.1, 0.9])
    if extreme < 0 <= rest.min() and (marker_like or extreme == -1):
        return bool(rest.min() < rest.max() and (marker_like or (rest % 1).any()))
    # Two levels and nothing between them are a switch.
    return bool(
        gap > (1 if marker_like else 5) * (high - low)
        and (high > low or (marker_like and gap > 100))
    )
