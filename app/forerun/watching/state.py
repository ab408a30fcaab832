"""What a watch carries from one tick to the next. It is stored as JSON in the `memory` columns.

An alias is the key under which a field was released, and must not change. A time is on the
series' own axis, unless it is said to be wall-clock time.
"""

from pydantic import BaseModel, ConfigDict, Field

from forerun.watching.schemas import Outlook


class _State(BaseModel):
    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True)


class RetrainingState(_State):
    # The id of the last run that the watch started, and the time of the newest cell back then.
    run: str | None = None
    tried_at: int | None = None
    # The wall-clock times at which the last retraining and the last update were started.
    retrained: int | None = None
    updated: int | None = None
    # The id of the newest retraction that has led to a retraining.
    retraction: int | None = None
    # When the series' behaviour changed, and how many steps after that to retrain next.
    changed: int | None = None
    next_try: int = 0
    # Why a run cannot start yet. The watch shows this as a warning.
    waits_for: str | None = None


class WatchState(_State):
    series_count: int = 0
    # The horizon in nanoseconds. None for a series without a clock.
    horizon_length: int | None = Field(default=None, alias="reach")
    notes: list[str] = []
    retraining: RetrainingState = Field(default=RetrainingState(), alias="upkeep")


class SeriesState(_State):
    latest: Outlook | None = None
    # The quantiles 0.1, 0.5 and 0.9 at the first and the last step of the newest forecast.
    ends: dict[int, list[float]] = {}
    # The origin of the newest forecast that was marked for scoring.
    scored_origin: int | None = None
    # The time of the newest reading that was compared with the limits.
    seen: int | None = None
    # The time of the newest cell that was compared with its forecast.
    checked: int | None = None
    # How many readings in a row were no anomaly.
    normal_readings: int = Field(default=0, alias="calm")
    # The wall-clock time of the tick that first found the reading at `seen`.
    arrived: int | None = Field(default=None, alias="heard")
