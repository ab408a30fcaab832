"""One series' readings as a run trains on them, and the description of their source."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from forerun.base.errors import InvalidError, quote
from forerun.base.fields import SeriesName, Text, TextOrInteger, ZoneName
from forerun.base.times import Floats, Ints, format_time, parse_range, parse_times
from forerun.series import catalogue, points
from forerun.series.catalogue import Series
from forerun.series.covariates import CovariateReader, CovariateSpec
from forerun.series.grid import Grid, require_size, resample
from forerun.series.steps import Step, infer_step
from forerun.training.request import JobRequest
from forerun_models import Covariates, HistoryError, Strategy, check_history, make_strategy

# The most readings that one run or one request reads. It bounds memory.
MAX_READINGS = 5_000_000


class Span(BaseModel):
    """The readings of one series that a model learned from."""

    timezone: ZoneName | None
    first: TextOrInteger
    last: TextOrInteger
    readings: int

    def ends(self) -> tuple[int, int]:
        first, last = parse_times([self.first, self.last], "the model's times").times.tolist()
        return first, last


class Source(Span):
    """Kept in the artifact, so that an exported model still knows its series and its grid.

    For a fleet, `series` describes the selection in words, and the span covers all its series.
    The field names are keys in the artifact, so they must not change.
    """

    series: SeriesName
    step: Text | int
    fleet: dict[SeriesName, Span] | None = None
    skipped: dict[str, str] = {}
    past_covariates: list[SeriesName] = []
    future_covariates: list[SeriesName] = []
    calendar: bool = False
    # The stored series that the covariates were read from.
    covariate_series: list[SeriesName] = []
    # The fields of the run that say how to train such a model again.
    recipe: dict[str, Any] | None = None
    # Set only by an online update: the id of the full fit that it builds on.
    fit_id: Text | None = None

    def spans(self) -> dict[str, Span]:
        return self.fleet or {self.series: self}

    def notes(self) -> list[str]:
        count = len(self.skipped)
        return [f"{count} series could not be used. `skipped` says why."] if count else []

    def wanted(self) -> CovariateSpec:
        return CovariateSpec(self.past_covariates, self.future_covariates, self.calendar)


@dataclass(frozen=True)
class History:
    """One series on its grid, with everything else that a fit needs."""

    grid: Grid
    source: Source
    warnings: tuple[str, ...]
    bounds: tuple[float | None, float | None] = (None, None)
    covariates: Covariates | None = None

    def cropped(self, begin: int, end: int) -> "History | None":
        """The cells `begin` to `end`, or None if they hold no reading."""
        grid = self.grid.cropped(begin, end)
        if grid is None:
            return None
        source = self.source.model_copy(update=_span(grid.times, grid.step.clock))
        given = self.covariates
        if given is not None:
            past, future = (
                {k: np.asarray(row)[begin:] for k, row in rows.items()}
                for rows in (given.past, given.future)
            )
            local = None if given.local_times is None else given.local_times[begin:]
            given = Covariates(past, future, local, given.calendar)
        return replace(self, grid=grid, source=source, covariates=given)


class ShortHistoryError(InvalidError):
    pass


def load_history(
    connection: sa.Connection,
    name: str,
    request: JobRequest,
    strategy: Strategy | None,
    step: Step | None,
    limit: int = MAX_READINGS,
) -> History:
    """The newest `limit` readings that the request selects, checked against `strategy`."""
    found = catalogue.named(connection, name)
    start, end = parse_range(request.start, request.until, found.clock, "until")
    times, values = points.newest(connection, found, start, end, limit)
    try:
        history = make_history(
            name, request, strategy, times, values, found.clock, found.timezone, step
        )
        history = with_covariates(connection, history, found, request, end)
        if history.covariates:
            _check(
                name,
                strategy or make_strategy("auto"),
                history.grid,
                request.horizon,
                history.covariates,
            )
    except ShortHistoryError:
        # Only a sample was read, and the whole history may still be long enough.
        if len(times) == limit < MAX_READINGS:
            return load_history(connection, name, request, strategy, step)
        raise
    # After a sample, also check that the whole history would fit on a grid.
    if limit < MAX_READINGS and found.points <= MAX_READINGS:
        first = int(points.oldest(connection, found, start, end, 1)[0][0])
        require_size(first, int(times[-1]), history.grid.step)
    return history


def with_covariates(
    connection: sa.Connection,
    history: History,
    found: Series,
    request: JobRequest,
    until: int | None,
) -> History:
    """Add the covariates and the series' bounds. The calendar extends one horizon further."""
    history, wanted = replace(history, bounds=(found.min, found.max)), request.wanted()
    if not wanted:
        return history
    if wanted.calendar and not found.clock:
        raise InvalidError(f"The series {quote(found.name)} has no clock, so it has no `calendar`.")
    zone = found.timezone or history.grid.zone
    given = CovariateReader(connection, wanted, until).align(
        history.grid, request.horizon, found.name, found.tags, zone
    )
    fields = request.model_dump(include={"past_covariates", "future_covariates", "calendar"})
    fields |= {"timezone": zone, "covariate_series": list(wanted.names(found.tags).values())}
    return replace(history, covariates=given, source=history.source.model_copy(update=fields))


def make_history(
    name: str,
    request: JobRequest,
    strategy: Strategy | None,
    times: Ints,
    values: Floats,
    clock: bool,
    zone: str | None,
    step: Step | None,
) -> History:
    """Put readings, oldest first, on a grid. Check that they suffice for `strategy`, or naive."""
    strategy = strategy or make_strategy("naive")
    if step is not None and step.clock != clock:
        needs = "a duration such as 5min" if clock else "a number of samples, such as 1"
        raise InvalidError(f"`step` for the series {quote(name)} must be {needs}.")
    if len(times) < 2:
        check_history(strategy, values, request.horizon)
    grid = resample(times, values, step or infer_step(times, clock), zone)
    _check(name, strategy, grid, request.horizon, None)
    source = Source(
        series=name, step=grid.step.written(), timezone=grid.zone, **_span(times, clock)
    )
    cut = f"Only the newest {MAX_READINGS:,} readings were used."
    return History(grid, source, (cut,) if len(times) == MAX_READINGS else ())


def _check(
    name: str, strategy: Strategy, grid: Grid, horizon: int, given: Covariates | None
) -> None:
    try:
        check_history(strategy, grid.values, horizon, given)
    except HistoryError as error:
        where = " where its covariates have readings" if given else ""
        raise ShortHistoryError(
            f"The series {quote(name)}, at a step of {grid.step.written()}{where}: {error}"
        ) from error


def _span(times: Ints, clock: bool) -> dict[str, Any]:
    first, last = (format_time(int(time), clock) for time in (times[0], times[-1]))
    return {"first": first, "last": last, "readings": len(times)}
