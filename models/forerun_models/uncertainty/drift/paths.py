"""Finding the drift at a forecast's origin, and mixing its paths with a model's own."""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.transforms.outliers import lone_spikes
from forerun_models.uncertainty.drift.blocks import Blocks
from forerun_models.uncertainty.drift.bursts import repeated, without_bursts
from forerun_models.uncertainty.drift.credibility import Precedent
from forerun_models.uncertainty.drift.curves import continued
from forerun_models.uncertainty.drift.decomposition import Decomposition
from forerun_models.uncertainty.drift.posterior import Posterior
from forerun_models.uncertainty.drift.quasi_random import pick, uniform
from forerun_models.uncertainty.drift.sawtooth import Sawtooth

_FEWEST_READINGS = 6
# A drift that would get less than this share of the paths is dropped, to save time.
_LEAST_SHARE = 0.03
# A model's own paths are kept for at most this share of a drift's age. Its held-out errors say
# little of a drift that is younger than several horizons. A guess.
_TESTED_SHARE = 0.1


@dataclass(frozen=True)
class Drift:
    """A reading is `origin + unit * value`, for the values in `parts`.

    `weights` has the share of the paths that follow each curve of the `posterior`. A counter's
    drift is that of its total. `bursts` are in the readings' units.
    """

    parts: Decomposition
    posterior: Posterior
    weights: Floats
    sawtooth: Sawtooth | None
    bursts: Floats
    origin: float
    unit: float
    is_counter: bool

    @classmethod
    def find(
        cls, history: Floats, period: int, is_counter: bool, tested: int | None = None
    ) -> "Drift | None":
        """`history` is as its kind is modelled, and ends on a reading. None if it has no drift.

        For a forecast that ends within the model's `tested` steps, only a young drift matters.
        """
        values = np.where(lone_spikes(history), np.nan, history).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        cells = np.flatnonzero(~np.isnan(values))
        if len(cells) < _FEWEST_READINGS or np.isnan(values[-1]):
            return None
        values, bursts = values[cells[0] :], np.zeros(1)
        if is_counter:
            # The increment after a gap is the mean over that gap.
            totals = (values[cells - cells[0]] * np.diff(cells, prepend=cells[0])).cumsum()
            values[cells - cells[0]] = totals
        else:
            values, bursts = without_bursts(values, period)
        origin, unit = float(values[-1]), float(np.nanmax(values) - np.nanmin(values))
        if unit <= 1e-12 * abs(origin):
            return None
        parts = Decomposition.of((values - origin) / unit, period, may_jump=not is_counter)
        precedent = Precedent(Blocks.of(parts.rest), np.abs(parts.jump_sizes).max(initial=0))
        may_repeat = parts.is_sawtooth and not tested
        if not (may_repeat or precedent.allows_drift((tested or np.inf) / _TESTED_SHARE)):
            return None
        posterior, sawtooth = Posterior.of(precedent.blocks), Sawtooth.find(parts)
        weights = precedent.weights(posterior) * (1 - sawtooth.share if sawtooth else 1)
        found = cls(parts, posterior, weights, sawtooth, bursts, origin, unit, is_counter)
        return found if found.share >= _LEAST_SHARE else None

    @property
    def share(self) -> float:
        """Of the paths."""
        return float(self.weights.sum()) + (self.sawtooth.share if self.sawtooth else 0)

    def mixed_into(self, own: Floats, steps: Ints, tested: int) -> Floats:
        """A model's `own` paths (count, steps), of which the drift takes its share.

        A path that it takes keeps its own first steps, up to `tested`, and then joins the drift.
        For a counter, `steps` must leave none out.
        """
        count, curves = len(own), len(self.weights)
        repeating = self.sawtooth.share if self.sawtooth else 0
        shares = np.append(self.weights, [repeating, max(1 - self.share, 0)])
        chosen = pick(shares, uniform(count, 0))
        rows = np.where(chosen < curves, chosen, self.weights.argmax())
        ages = np.where(chosen < curves, self.posterior.age[rows], np.inf)
        kept = np.minimum(_TESTED_SHARE * ages, tested).astype(np.int64)
        kept[chosen > curves] = steps[-1]
        if kept.min() >= steps[-1]:
            return own
        # A counter's total rises by nature, so that is no sign of wear that may speed up.
        drifting = continued(self.posterior, rows, self.parts.rest, steps, not self.is_counter)
        if self.sawtooth:
            drifting[chosen == curves] = self.sawtooth.paths(count, steps)[chosen == curves]
        drifting = self.unit * (drifting + self.parts.cycle_at(steps))
        if self.bursts.any():
            drifting += repeated(self.bursts, count, steps)
        if not self.is_counter:
            return _joined(own, self.origin + drifting, steps, kept)
        totals = np.maximum.accumulate(
            _joined(own.clip(0).cumsum(axis=1), drifting, steps, kept), 1
        )
        return np.where(steps <= kept[:, None], own, np.diff(totals.clip(0), prepend=0))


def _joined(own: Floats, drifting: Floats, steps: Ints, kept: Ints) -> Floats:
    """Each path's `own` first `kept` steps. Its distance from `drifting` then fades as quickly."""
    if not kept.any():
        return drifting
    rows, last = np.arange(len(own)), steps.searchsorted(kept, "right") - 1
    gaps = np.where(last >= 0, own[rows, last] - drifting[rows, last], 0)
    fading = np.exp(np.minimum(1 - steps / np.maximum(kept, 1)[:, None], 0))
    return np.where(steps <= kept[:, None], own, drifting + gaps[:, None] * fading)
