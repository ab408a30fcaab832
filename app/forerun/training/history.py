"""The readings that a run trains on, and what its model must remember of where they came from."""

from dataclasses import dataclass

import sqlalchemy as sa
from pydantic import BaseModel

from forerun.base.errors import InvalidError, quote
from forerun.base.fields import SeriesName, Text, TextOrInteger, ZoneName
from forerun.base.times import format_time, parse_range
from forerun.series import catalogue, points
from forerun.series.grid import Grid, lay_out, require_size
from forerun.series.steps import Step, infer_step, parse_step
from forerun.training.request import RunRequest
from forerun_models import HistoryError, check_history

MAX_READINGS = 5_000_000
_ENOUGH_TO_CHECK = 50_000


class Source(BaseModel):
    """Kept in the artifact, so that an exported model still knows its series and its grid."""

    series: SeriesName
    step: Text | int
    timezone: ZoneName | None
    first: TextOrInteger
    last: TextOrInteger
    readings: int


@dataclass(frozen=True)
class History:
    grid: Grid
    source: Source
    warnings: tuple[str, ...]


def load_history(
    connection: sa.Connection, request: RunRequest, step: Step | None, limit: int = MAX_READINGS
) -> History:
    """The newest `limit` readings that the request selects, checked against its strategy."""
    found = catalogue.named(connection, request.series)
    start, end = parse_range(request.start, request.until, found.clock, "until")
    if step is not None and step.clock != found.clock:
        needs = "a duration such as 5min" if found.clock else "a number of samples, such as 1"
        raise InvalidError(f"`step` for the series {quote(found.name)} must be {needs}.")
    times, values = points.newest(connection, found, start, end, limit)
    strategy = request.make_strategy()
    if len(times) < 2:
        check_history(strategy, values, request.horizon)
    step = step or infer_step(times, found.clock)
    if limit < MAX_READINGS and found.points <= MAX_READINGS:
        require_size(
            int(points.oldest(connection, found, start, end, 1)[0][0]), int(times[-1]), step
        )
    grid = lay_out(times, values, step, found.timezone)
    try:
        check_history(strategy, grid.values, request.horizon)
    except HistoryError as error:
        if len(times) == limit < MAX_READINGS:
            return load_history(connection, request, step)
        raise InvalidError(
            f"The series {quote(found.name)}, at a step of {step.written()}: {error}"
        ) from error
    source = Source(
        series=found.name,
        step=step.written(),
        timezone=grid.zone,
        first=format_time(int(times[0]), found.clock),
        last=format_time(int(times[-1]), found.clock),
        readings=len(times),
    )
    cut = (f"Only the newest {limit:,} readings were used.",) if len(times) == limit else ()
    return History(grid, source, cut)


def check_request(connection: sa.Connection, request: RunRequest) -> Step:
    """Refuse now what the worker would refuse later, and return the step to train at."""
    request.make_strategy()
    step = None if request.step is None else parse_step(request.step)
    return load_history(connection, request, step, _ENOUGH_TO_CHECK).grid.step
