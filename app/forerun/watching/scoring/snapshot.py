"""One series at one tick: its readings, and the version that forecasts it."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import InvalidError
from forerun.base.times import MINUTE, format_time
from forerun.forecasting.recent import RecentReadings, read_stored
from forerun.forecasting.schemas import ForecastOptions
from forerun.registry.loading import Loaded
from forerun.series import points
from forerun.series.catalogue import Series
from forerun.watching.scoring.issued import LEVELS, Issued
from forerun.watching.scoring.outcomes import Actuals, steps_between
from forerun_models import ModelError, Profile

# A reading is in the future if it is this many steps, and a minute, ahead of now. It is a guess.
_FUTURE_STEPS = 5
# Up to this many newest readings are ignored if they are in the future and follow a gap of more
# than this many steps. Both are guesses.
_MAX_MISDATED, _MISDATED_GAP_STEPS = 3, 100
# The most horizons, and the most steps, that hindcasts go back. They bound a tick's time.
_HINDCASTS, _HINDCAST_STEPS = 100, 20_000


@dataclass(frozen=True)
class SeriesSnapshot:
    """Readings after `until` are ignored as misdated. `note` warns of any in the future."""

    connection: sa.Connection
    located: Row
    loaded: Loaded
    request: ForecastOptions
    found: Series
    recent: RecentReadings
    until: int | None
    note: str | None

    @classmethod
    def read(
        cls,
        connection: sa.Connection,
        located: Row,
        loaded: Loaded,
        request: ForecastOptions,
        found: Series,
        now: int,
    ) -> "SeriesSnapshot":
        until, note, length = None, None, loaded.step.length
        soon = min(now + max(_FUTURE_STEPS * length, MINUTE), 2**63 - 2)
        if found.clock and found.last is not None and found.last > soon:
            dated = format_time(found.last, True)
            note = f"The newest reading of {found.name} is dated {dated}, in the future."
            # Ignore a misdated reading, or it would be the origin of every forecast from now on.
            times, _ = points.newest(connection, found, None, None, _MAX_MISDATED + 1)
            gaps = np.flatnonzero(
                (np.diff(times) > _MISDATED_GAP_STEPS * length) & (times[1:] > soon)
            )
            if len(gaps):
                until, note = int(times[gaps[0]]), f"{note} It is passed over. Retract it."
        recent = read_stored(connection, found, request, loaded, until=until)
        return cls(connection, located, loaded, request, found, recent, until, note)

    @property
    def profile(self) -> Profile:
        return self.loaded.model.profile(self.found.name)

    @property
    def newest(self) -> int:
        """The time of the last cell that has its reading."""
        grid = self.recent.grid
        return grid.time_at(-1 if np.isnan(grid.values[-1]) else 0)

    def steps_since(self, time: int) -> int:
        return int(steps_between(time, self.newest, self.loaded.step.length))

    def actuals(self, forecasts: list[Issued]) -> Actuals:
        first, step = min(forecast.origin for forecast in forecasts), self.loaded.step
        last = min(self.newest, max(int(forecast.times[-1]) for forecast in forecasts))
        return Actuals.read(self.connection, self.found, step, self.recent.grid.zone, first, last)

    def hindcasts(self, since: int, widening: list[float]) -> list[Issued]:
        """What the version would have forecast, a horizon apart, of the readings after `since`.

        They stand in where no forecast was issued, as for a backlog that came in one request.
        """
        model = self.loaded.model
        steps = min(self.steps_since(since), _HINDCASTS * model.horizon, _HINDCAST_STEPS)
        try:
            recent = read_stored(
                self.connection,
                self.found,
                self.request,
                self.loaded,
                until=self.until,
                more_steps=steps,
            )
            grid, last = recent.grid, len(recent.grid.values) - 1
            origins = np.arange(last - steps, last, model.horizon)
            origins = origins[(origins >= 0) & ~np.isnan(grid.values[origins.clip(0)])]
            if not len(origins):
                return []
            made = model.forecast(
                grid.values,
                origins=origins,
                quantiles=LEVELS,
                bounds=recent.bounds,
                widening=widening,
                series=recent.series,
                covariates=recent.covariates,
            )
        except (InvalidError, ModelError):
            # A covariate may have had a gap back then, which is no reason to fail now.
            return []
        times = grid.cell_times(model.horizon)
        bands = [made.values, *(made.quantiles[level] for level in LEVELS if level != 0.5)]
        bands.append(np.resize(widening, made.values.shape))
        return [
            Issued(
                int(times[origin]),
                {"fit_id": self.loaded.fit_id, "reading": float(grid.values[origin])},
                times[origin + 1 :][: model.horizon],
                *(band[row] for band in bands),
            )
            for row, origin in enumerate(origins.tolist())
        ]
