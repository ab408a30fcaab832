"""A pretrained model's quantiles, and how they join the paths.

It gives each step's quantiles, but not how one step leads to the next. So the paths keep their
ranks at each step, and take their values from a blend of its quantiles and their own. This is
ensemble copula coupling.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.errors import PretrainedError
from forerun_models.base.pretrained import Context, Pretrained
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.base.tuning import TUNING
from forerun_models.paths.origins import History, Origins

# The most steps after the last reading that it is asked for. It bounds the time.
_MOST_STEPS = 1_024


@dataclass(frozen=True)
class PretrainedQuantiles:
    """`values` is (origins, levels, steps), for the first steps of each origin."""

    levels: tuple[float, ...]
    values: Floats
    share: float

    @classmethod
    def of(
        cls, pretrained: Pretrained, origins: Origins, trained_horizon: int, share: float
    ) -> "PretrainedQuantiles":
        """As the kind is modelled. Raises `PretrainedError` if the model gives none."""
        known = int(TUNING.pretrained_reach_of_history * (origins.last.min() + 1))
        reach = max(trained_horizon, min(known, TUNING.pretrained_reach))
        room = _MOST_STEPS + 1 - int(origins.steps[:, 0].max())
        if not (steps := origins.steps[:, : max(min(reach, room), 0)]).size:
            raise PretrainedError("does not reach so far past the last reading")
        length = int(steps.max())
        each = [_context(origins.history(n), last, length) for n, last in enumerate(origins.last)]
        contexts, centres, scales = zip(*each, strict=True)
        levels, made = pretrained(contexts, length)
        made = np.sort(np.take_along_axis(made, steps[:, None] - 1, axis=2), axis=1)
        if not np.isfinite(made).all():
            raise PretrainedError("gave no finite forecast")
        values = np.array(centres)[:, None, None] + np.array(scales)[:, None, None] * made
        return cls(tuple(levels), values, share)

    def take(self, rows: Ints) -> "PretrainedQuantiles":
        return replace(self, values=self.values[rows])

    def blended(self, origins: Origins, paths: Floats, count: int) -> Floats:
        """Paths are ranked `count` at a time, so that more of them leave the first as they were.

        Past the last of its steps, a path's change fades over as many steps again.
        """
        known, moved = self.values.shape[2], paths.copy()
        for first in range(0, paths.shape[1], count):
            own = moved[:, first : first + count]
            ranks = own[..., :known].argsort(axis=1, kind="stable").argsort(axis=1)
            theirs = _interpolation(self.levels, own.shape[1]) @ self.values
            change = self.share * (np.take_along_axis(theirs, ranks, axis=1) - own[..., :known])
            own[..., :known] += change
            # A counter's increments are added up, so its change lasts by itself.
            if origins.kind.name != "counter":
                steps = origins.steps[0]
                own[..., known:] += change[..., -1:] * np.exp(1 - steps[known:] / steps[known - 1])
        return moved


def _context(history: History, last: int, steps: int) -> tuple[Context, float, float]:
    """With the centre and the scale of its values."""
    cells = np.flatnonzero(~np.isnan(history.values[: last + 1]))
    begin, end = int(cells[cells.searchsorted(last + 1 - TUNING.pretrained_context)]), last + 1
    values, centre, scale = _standardised(history.values[begin:end], end - begin)

    def rows(covariates: tuple[Floats, ...], length: int) -> Floats:
        table = np.full((len(covariates), length), np.nan)
        for row, own in zip(table, covariates, strict=True):
            part = own[begin : begin + length]
            row[: len(part)] = _standardised(part, end - begin)[0]
        return table

    past, future = rows(history.past, end - begin), rows(history.future, end - begin + steps)
    return Context(values, past, future), centre, scale


def _standardised(row: Floats, known: int) -> tuple[Floats, float, float]:
    """By its first `known` cells. The model works in single precision, in which a large level
    would drown small changes."""
    row = row.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if not len(real := row[:known][~np.isnan(row[:known])]):
        return np.full(len(row), np.nan), 0.0, 0.0
    centre, scale = float(real.mean()), float(real.std())
    return ((row - centre) / (scale or 1)).clip(-1e6, 1e6), centre, scale


@lru_cache(maxsize=16)
def _interpolation(levels: tuple[float, ...], count: int) -> Floats:
    """From quantiles at `levels` to those of `count` ranked paths, as (count, levels).

    It is linear in normal scores, also past the outer levels.
    """
    score = np.vectorize(NormalDist().inv_cdf)
    knots, wanted = score(levels), score((np.arange(count) + 0.5) / count)
    left = (knots.searchsorted(wanted) - 1).clip(0, len(knots) - 2)
    part = (wanted - knots[left]) / (knots[left + 1] - knots[left])
    table = np.zeros((count, len(knots)))
    table[np.arange(count), left], table[np.arange(count), left + 1] = 1 - part, part
    return table
