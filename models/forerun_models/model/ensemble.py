"""The pipelines that make a model's forecasts. Most strategies have one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forerun_models.base.arrays import Floats, Ints
from forerun_models.model.pipeline import Pipeline, PointForecasts


@dataclass(frozen=True)
class Ensemble:
    """Heaviest first. The weights add up to one."""

    members: tuple[Pipeline, ...]
    weights: tuple[float, ...]

    @cached_property
    def window(self) -> int:
        return max(member.window for member in self.members)

    def without_filters(self) -> "Ensemble":
        """Without the Kalman filters' state, which is large and serves only online updates."""
        members = (
            replace(m, predictor=replace(m.predictor, filter_state=None)) for m in self.members
        )
        return Ensemble(tuple(members), self.weights)

    def run(
        self, values: Floats, origins: Ints, horizon: int, ranges: Floats | None = None
    ) -> PointForecasts:
        """The members' weighted mean."""
        runs = [member.run(values, origins, horizon, ranges) for member in self.members]
        if len(runs) == 1:
            return runs[0]
        weights = np.array(self.weights)
        mean = blend(np.array([run.values for run in runs]), weights[:, None])
        filled = weights @ [run.filled_share for run in runs]
        spikes = np.max([run.spikes for run in runs], axis=0)
        return replace(runs[0], values=mean, filled_share=filled, spikes=spikes)


def blend(forecasts: Floats, weights: Floats) -> Floats:
    """The mean of `forecasts` (members, origins, horizon) by `weights` (members, origins or 1)."""
    with np.errstate(all="ignore"):
        # About the first, so that members which agree give exactly their value.
        mean: Floats = forecasts[0] + (weights[:, :, None] * (forecasts - forecasts[0])).sum(axis=0)
    return mean
