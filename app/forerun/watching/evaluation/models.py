"""What a tick needs of a watch's models, whether the watch was given one or makes its own."""

from abc import ABC, abstractmethod

import sqlalchemy as sa

from forerun.base.database import Database, Row
from forerun.forecasting.schemas import ForecastOptions
from forerun.series.catalogue import Series
from forerun.series.horizons import Horizon
from forerun.watching.evaluation.reuse import Reuse
from forerun.watching.evaluation.series import SeriesEvaluation
from forerun.watching.schemas import WatchRequest
from forerun.watching.scoring.issued import LEVELS
from forerun.watching.scoring.snapshot import ServingModel
from forerun.watching.state import RetrainingState, SeriesState


class NotReadyError(Exception):
    """A series has too few readings for a model. It is no failure, and raises no alert."""


class StaleWatchError(Exception):
    """The watch was changed, deleted or ticked by another worker."""


def forecast_options(spec: WatchRequest, horizon: Horizon | None) -> ForecastOptions:
    return ForecastOptions(
        model=spec.model,
        horizon=horizon,
        quantiles=LEVELS,
        limits=list(spec.limits),
        wears=spec.wears,
    )


class Models(ABC):
    """It lasts for one tick. Only `store`, `forget` and `finish` write to the store.

    Attributes:
        names: The series to evaluate.
        fault: Why there are none, if so.
        refits: The series that are due for a fit after this tick, with their highest odds.
    """

    names: list[str]
    reuse: Reuse
    refits: dict[str, float]
    fault: str | None = None

    @abstractmethod
    def needs_forecast(
        self, connection: sa.Connection, found: Series, state: SeriesState, now: int
    ) -> bool:
        """False if nothing has changed that would change the series' forecast or its alerts."""

    @abstractmethod
    def serving(self, database: Database, found: Series) -> ServingModel:
        """The model that forecasts this series now. It may raise `NotReadyError`."""

    @abstractmethod
    def observe(self, made: SeriesEvaluation) -> SeriesState:
        """Note how that model is doing. Returns the series' next state."""

    @abstractmethod
    def store(self, connection: sa.Connection, name: str) -> None:
        """Store what changed for this series, once it has its row in `watched`."""

    @abstractmethod
    def forget(self, connection: sa.Connection, name: str) -> None:
        """The series is no longer watched."""

    @abstractmethod
    def finish(
        self,
        connection: sa.Connection,
        watch: Row,
        model: Row,
        before: RetrainingState,
        now: int,
        max_queued: int,
    ) -> tuple[RetrainingState, str | None]:
        """Create a run if one is due. Returns the next state, and the run's id.

        `model` is the model's row, which the caller has locked.
        """
