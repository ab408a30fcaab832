"""Choosing how much of the errors' spread is a network's own, by the pinball loss."""

from dataclasses import replace

import numpy as np

from forerun_models.base.arrays import thin
from forerun_models.base.tuning import TUNING
from forerun_models.fitting.calibrating.held_out import Stretch
from forerun_models.paths.errors import Errors, band_levels
from forerun_models.paths.sources import PathSource

_SHARES = np.linspace(0, 1, 5)
# The errors that are scored. It bounds the time.
_MOST_SCORED = 100_000


def with_band_share(errors: Errors, source: PathSource, later: Stretch) -> Errors:
    """`errors` are some of `later`'s own, which flatters them. So a fleet's network gets the
    largest share that is about as good as the best. One series is too little to earn that trust."""
    count, horizon = later.origins.band.shape[1:]
    rows = np.flatnonzero(later.origins.usual & ~np.isnan(later.errors).all(axis=1))
    if not count or not len(rows := thin(rows, max(_MOST_SCORED // horizon, 1))):
        return errors
    origins, levels = later.origins.take(rows), band_levels(count)[:, None]
    scale, centre = origins.scale[:, None], origins.centre[:, None]
    units = np.array([later.panel.error_unit(n) for n in origins.series])[:, None, None]
    ours, actual = (
        scale * errors.quantiles(source, count),
        centre + scale * later.errors[rows, None],
    )
    floor, ceiling = origins.floor[:, None, None], origins.ceiling[:, None, None]
    losses = np.empty(len(_SHARES))
    for number, share in enumerate(_SHARES):
        made = (centre + ours + share * (origins.band - ours)).clip(floor, ceiling)
        misses = (actual - made) / units
        losses[number] = np.nansum(np.maximum(levels * misses, (levels - 1) * misses))
    good = losses < (1 + TUNING.errors_hindsight) * losses.min()
    share = _SHARES[good].max(initial=0) if later.panel.names else _SHARES[losses.argmin()]
    return replace(errors, band_share=float(share))
