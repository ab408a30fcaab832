"""The readings that an online update absorbs."""

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import ConflictError, quote
from forerun.base.times import Floats, Time, format_time, parse_bound
from forerun.registry.loading import Loaded
from forerun.series import catalogue, points
from forerun.series.grid import resample
from forerun.training.history import MAX_READINGS, Source
from forerun_models import check_update


def read_update(
    connection: sa.Connection,
    located: Row,
    base: Loaded,
    until: Time | None,
    most: int = MAX_READINGS,
) -> tuple[Floats, int, Source]:
    """The readings on their grid, how many of the last cells are new, and the updated `Source`.

    At most `most` new readings are read. It raises if the version cannot be updated.
    """
    model, source, step = base.model, base.source, base.step
    check_update(model)
    if located.retraction is not None:
        raise ConflictError(
            f"Version {located.number} trained on readings that were retracted, which an update "
            "cannot undo. Train the model again."
        )
    found, last = catalogue.named(connection, source.series), source.ends()[1]
    end = parse_bound(until, step.clock, "until")
    times, values = points.oldest(connection, found, last + 1, end, most)
    if not len(times) or found.clock != step.clock:
        raise ConflictError(
            f"The series {quote(source.series)} has no reading after {source.last}, the last that "
            f"version {located.number} learned from. Send newer ones first."
        )
    context = (model.context + model.horizon + 2) * step.length
    old = points.newest(connection, found, last - context, last, MAX_READINGS)
    zone = found.timezone or source.timezone
    grid = resample(np.append(old[0], times), np.append(old[1], values), step, zone)
    # A last interval that was incomplete at the previous fit counts as new.
    known = (
        np.flatnonzero(~np.isnan(resample(*old, step, zone).values))[-1] + 1 if len(old[0]) else 0
    )
    fields = {"last": format_time(int(times[-1]), step.clock), "fit_id": base.fit_id}
    fields |= {"readings": source.readings + len(times)}
    return grid.values, max(len(grid.values) - int(known), 0), source.model_copy(update=fields)
