"""The drift network as a source of paths, and how a model's own paths hand over to it.

A model's errors and analogues end at its trained horizon. Every step past that is the network's.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from forerun_models.base.arrays import Bools, Floats, Ints
from forerun_models.base.sizes import MAX_MAGNITUDE
from forerun_models.drift.paths import Request, drift_paths
from forerun_models.transforms.outliers import lone_spikes
from forerun_models.uncertainty.origins import Origins
from forerun_models.uncertainty.outcomes import searched_steps
from forerun_models.uncertainty.sources import SHARES
from forerun_models.uncertainty.states import Scales

# Paths are paired within groups of this many, so that more paths leave the first as they were.
GROUP = 4 * SHARES
# The most by which the network's spread is widened or narrowed, since a band may be almost empty.
_MOST_RESCALED = 10


def network_paths(
    origins: Origins, rows: Sequence[int], scales: Scales, count: int
) -> Iterator[Floats]:
    """For each of `rows`, (count, steps), as the kind is modelled."""
    requests = (_request(origins, row, scales) for row in rows)
    for row, paths in zip(rows, drift_paths(requests, count), strict=True):
        if origins.history(row).kind.name == "counter":
            paths = _increments(paths)
        yield paths[:, origins.steps[row, 0] - 1 :]


def _request(origins: Origins, row: int, scales: Scales) -> Request:
    """A counter is read as its total, less its newest value, since limits concern the total."""
    history, values = origins.history(row), origins.recent(row, searched_steps(scales))[0]
    spikes = lone_spikes(values)
    spikes[-1] = False
    values = np.where(spikes, np.nan, values).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    if history.kind.name == "counter":
        # The increment after a gap is the mean over that gap.
        cells = np.flatnonzero(~np.isnan(values))
        totals = (values[cells] * np.diff(cells, prepend=cells[0])).cumsum()
        values[cells] = totals - totals[-1]
    periods = scales.period, scales.day, 7 * scales.day if scales.day > 1 else 1
    return Request(values, periods, history.wears, int(origins.steps[row, -1]))


def handed_over(near: Floats, far: Floats, steps: Ints, own: Bools, is_counter: bool) -> Floats:
    """`near` paths have the first of `steps`, and `far` ones have all. Those that are `own` are not
    the first steps of their far path.

    Each goes on as the far path of the same rank, so a high path stays high. What distance is left
    between the two fades over as many steps again.
    """
    if not (known := near.shape[1]):
        return far
    if is_counter:
        near, far = near.clip(0).cumsum(axis=1), far.cumsum(axis=1)
    partners, rows = np.arange(len(near)), np.flatnonzero(own)
    ours, theirs = (np.lexsort((each[rows, known - 1], rows // GROUP)) for each in (near, far))
    partners[rows[ours]] = rows[theirs]
    paths = far.T.take(partners, axis=1).T
    fading = np.exp(1 - steps[known:] / steps[known - 1])
    paths[:, known:] += np.outer(fading, near[:, -1] - paths[:, known - 1]).T
    paths[:, :known] = near
    return _increments(paths) if is_counter else paths


def around(centre: Floats, near: Floats, far: Floats, is_counter: bool) -> Floats:
    """`far` paths, moved so that their median is a model's own forecast.

    They are as wide as its `near` paths where those end, since the model may know more than the
    network does, or less. So the network says only how the spread grows.
    """
    if is_counter:
        totals = centre.clip(0).cumsum(), near.clip(0).cumsum(axis=1), far.cumsum(axis=1)
        return _increments(around(*totals, False))
    # Only the first few are measured, so that more paths leave the first as they were.
    first, factor = slice(4 * GROUP), 1.0
    if known := near.shape[1]:
        ours, theirs = (np.ptp(np.quantile(p[first, known - 1], [0.1, 0.9])) for p in (near, far))
        if ours and theirs:
            factor = np.clip(ours / theirs, 1 / _MOST_RESCALED, _MOST_RESCALED)
    moved: Floats = centre + factor * (far - np.median(far[first], axis=0))
    return moved


def _increments(totals: Floats) -> Floats:
    """Of totals that start from 0. A counter never falls, so it waits where a path would."""
    return np.diff(np.maximum.accumulate(totals.clip(0), axis=1), prepend=0)
