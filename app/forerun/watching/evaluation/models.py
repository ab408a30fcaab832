"""What a tick needs of a watch's models, whether the watch was given one or makes its own."""

from abc import ABC, abstractmethod

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.forecasting.schemas import ForecastOptions
from forerun.series.catalogue import Series
from forerun.series.horizons import Horizon
from forerun.watching.evaluation.series import SeriesEvaluation
from forerun.watching.schemas import WatchRequest
from forerun.watching.scoring.issued import LEVELS
from forerun.watching.scoring.snapshot import SeriesSnapshot, ServingModel
from forerun.watching.state import RetrainingState, SeriesState


class NotReadyError(Exception):
    """A series has no model yet. It is no failure, and raises no alert.

    With `keeps_alerts` the wait is brief, so the series' alerts and newest outlook stay.
    """

    def __init__(self, reason: str, keeps_alerts: bool) -> None:
        super().__init__(reason)
        self.keeps_alerts = keeps_alerts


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
    """

    names: list[str]
    fault: str | None = None

    def needs_forecast(
        self, connection: sa.Connection, found: Series, state: SeriesState, now: int
    ) -> bool:
        """False if nothing has changed that would change the series' forecast or its alerts."""
        return True

    @abstractmethod
    def serving(self, connection: sa.Connection, found: Series) -> ServingModel:
        """The model that forecasts this series now. It may raise `NotReadyError`."""

    @abstractmethod
    def observe(self, snapshot: SeriesSnapshot, evaluation: SeriesEvaluation) -> SeriesState:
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
