"""Evaluating a batch of a watch's series. No connection is held while a model fits or forecasts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from forerun.base.database import Database, Row, is_transient
from forerun.base.errors import ForerunError
from forerun.forecasting.forecasts import Forecaster
from forerun.series import catalogue
from forerun.series.catalogue import Series
from forerun.watching.evaluation.models import Models, NotReadyError, StaleWatchError
from forerun.watching.evaluation.series import Review, SeriesEvaluation
from forerun.watching.schemas import WatchRequest
from forerun.watching.scoring.snapshot import SeriesSnapshot, ServingModel
from forerun.watching.state import SeriesState
from forerun_models import ModelError

_log = logging.getLogger(__name__)


@dataclass
class Failure:
    reason: str | None = None


@contextmanager
def noting_failure(watch: Row) -> Iterator[Failure]:
    """Catch an error as the reason for a failure. Transient database errors are still raised."""
    failure = Failure()
    try:
        yield failure
    except (ForerunError, ModelError) as error:
        failure.reason = str(error)
    except Exception as error:
        if is_transient(error) or isinstance(error, StaleWatchError):
            raise
        _log.exception("Watch %d failed unexpectedly", watch.id)
        failure.reason = f"It failed with {type(error).__name__}. The worker's log has the cause."


@dataclass(frozen=True)
class Outcome:
    """A series' next state, with its evaluation, or else why it fails or waits."""

    state: SeriesState
    made: SeriesEvaluation | None = None
    error: str | None = None
    waits: str | None = None


class SeriesBatch:
    """`states` has the present state of each of its series. `now` is the wall-clock time."""

    def __init__(
        self,
        watch: Row,
        spec: WatchRequest,
        models: Models,
        states: dict[str, SeriesState],
        now: int,
    ) -> None:
        self._watch, self._spec, self._models = watch, spec, models
        self._states, self._now = states, now
        self._outcomes: dict[str, Outcome] = {}

    def evaluate(self, database: Database) -> dict[str, Outcome]:
        """A series whose newest forecast stands has no outcome. One that fails stops no other."""
        served: list[tuple[Series, ServingModel]] = []
        for found in self._with_news(database):
            with self._alone(found.name):
                served.append((found, self._models.serving(database, found)))
        by_model: dict[int, list[Review]] = {}
        with database.read() as connection:
            for found, serving in served:
                with self._alone(found.name):
                    snapshot = SeriesSnapshot.read(connection, serving, found, self._now)
                    review = Review.of(self._watch.id, snapshot, self._states[found.name])
                    by_model.setdefault(id(serving.loaded), []).append(review)
        for reviews in by_model.values():
            self._forecast(reviews)
        return {name: self._outcomes[name] for name in self._states if name in self._outcomes}

    def _with_news(self, database: Database) -> list[Series]:
        due = []
        with database.read() as connection:
            stored = catalogue.find_all(connection, list(self._states))
            for name, state in self._states.items():
                with self._alone(name):
                    found = stored.get(name) or catalogue.named(connection, name)
                    if self._models.needs_forecast(connection, found, state, self._now):
                        due.append(found)
        return due

    def _forecast(self, reviews: list[Review]) -> None:
        """`reviews` are of one model's series."""
        serving = reviews[0].snapshot.serving
        model = serving.loaded.model
        forecaster = Forecaster(model, serving.version, serving.request, serving.retracted)
        forecasts = forecaster.forecast_each([(r.snapshot.recent, r.track) for r in reviews])
        for review, forecast in zip(reviews, forecasts, strict=True):
            with self._alone(name := review.snapshot.found.name):
                if isinstance(forecast, Exception):
                    raise forecast
                made = SeriesEvaluation.of(self._spec, review, forecast)
                self._outcomes[name] = Outcome(self._models.observe(made), made)

    @contextmanager
    def _alone(self, name: str) -> Iterator[None]:
        """An error in the block becomes this series' outcome."""
        with noting_failure(self._watch) as failure:
            try:
                yield
            except NotReadyError as reason:
                self._outcomes[name] = Outcome(SeriesState(waiting=True), waits=str(reason))
        if failure.reason is not None:
            self._fail(name, failure.reason)

    def _fail(self, name: str, reason: str) -> None:
        state = self._states[name].model_copy(update={"waiting": False, "basis": None})
        self._outcomes[name] = Outcome(state, error=reason)
