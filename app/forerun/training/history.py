"""The readings that a run trains on, and what its model must remember of where they came from."""

from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel

from forerun.base.errors import InvalidError, quote
from forerun.base.fields import SeriesName, Text, TextOrInteger, ZoneName
from forerun.base.times import Floats, Ints, format_time, parse_range
from forerun.series import catalogue, points
from forerun.series.grid import Grid, lay_out, require_size
from forerun.series.steps import Step, infer_step, parse_step
from forerun.training.request import RunRequest, StrategyChoice, TrainingData
from forerun_models import FitOptions, HistoryError, Strategy, check_history, make_strategy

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
    # The fields of the run that say how to train such a model again.
    recipe: dict[str, Any] | None = None
    # Only after an update: names the full fit that it goes back to.
    fit_id: Text | None = None


@dataclass(frozen=True)
class History:
    grid: Grid
    source: Source
    warnings: tuple[str, ...]
    bounds: tuple[float | None, float | None] = (None, None)

    def fit_options(
        self, request: TrainingData, choice: StrategyChoice, threads: int, spent: float = 0.0
    ) -> FitOptions:
        """`spent` is the seconds of the time budget that are already gone."""
        return FitOptions(
            seed=request.seed,
            correction=choice.correction,
            time_budget=request.time_budget - spent,
            device=request.device,
            threads=threads,
            periods=self.grid.step.periods(),
        )


class _TooLittleError(InvalidError):
    pass


def load_history(
    connection: sa.Connection,
    request: TrainingData,
    strategy: Strategy | None,
    step: Step | None,
    limit: int = MAX_READINGS,
) -> History:
    """The newest `limit` readings that the request selects, checked against `strategy`."""
    found = catalogue.named(connection, request.series)
    start, end = parse_range(request.start, request.until, found.clock, "until")
    times, values = points.newest(connection, found, start, end, limit)
    try:
        history = make_history(request, strategy, times, values, found.clock, found.timezone, step)
    except _TooLittleError:
        if len(times) == limit < MAX_READINGS:
            return load_history(connection, request, strategy, step)
        raise
    if limit < MAX_READINGS and found.points <= MAX_READINGS:
        first = int(points.oldest(connection, found, start, end, 1)[0][0])
        require_size(first, int(times[-1]), history.grid.step)
    return replace(history, bounds=(found.min, found.max))


def make_history(
    request: TrainingData,
    strategy: Strategy | None,
    times: Ints,
    values: Floats,
    clock: bool,
    zone: str | None,
    step: Step | None,
) -> History:
    """Real readings, oldest first, on their grid and checked against `strategy`, or a baseline."""
    name, strategy = request.series, strategy or make_strategy("naive")
    if step is not None and step.clock != clock:
        needs = "a duration such as 5min" if clock else "a number of samples, such as 1"
        raise InvalidError(f"`step` for the series {quote(name)} must be {needs}.")
    if len(times) < 2:
        check_history(strategy, values, request.horizon)
    step = step or infer_step(times, clock)
    grid = lay_out(times, values, step, zone)
    try:
        check_history(strategy, grid.values, request.horizon)
    except HistoryError as error:
        raise _TooLittleError(
            f"The series {quote(name)}, at a step of {step.written()}: {error}"
        ) from error
    source = Source(
        series=name,
        step=step.written(),
        timezone=grid.zone,
        first=format_time(int(times[0]), clock),
        last=format_time(int(times[-1]), clock),
        readings=len(times),
    )
    cut = f"Only the newest {MAX_READINGS:,} readings were used."
    return History(grid, source, (cut,) if len(times) == MAX_READINGS else ())


def check_request(connection: sa.Connection, request: RunRequest) -> Step:
    """Refuse now what the worker would refuse later, and return the step to train at."""
    strategy = request.make_strategy()
    step = None if request.step is None else parse_step(request.step)
    return load_history(connection, request, strategy, step, _ENOUGH_TO_CHECK).grid.step
