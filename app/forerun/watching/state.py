"""What a watch carries from one tick to the next. Times are the series' own, unless said."""

from pydantic import BaseModel, ConfigDict, Field

from forerun.watching.schemas import Outlook


class RetrainingState(BaseModel):
    """Of the runs that the watch starts. `retrained` and `updated` are by the service's clock."""

    run: str | None = None
    # The newest cell when that run started.
    tried_at: int | None = None
    retrained: int | None = None
    updated: int | None = None
    retraction: int | None = None
    # When the series changed its ways, and the steps since then at which to retrain next.
    changed: int | None = None
    next_try: int = 0
    waits_for: str | None = None


class WatchState(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    series_count: int = 0
    # How far a forecast reaches, on a series with a clock.
    reach: int | None = None
    notes: list[str] = []
    retraining: RetrainingState = Field(RetrainingState(), alias="upkeep")


class SeriesState(BaseModel):
    latest: Outlook | None = None
    # At the first and the last step of the newest forecast: quantiles 0.1, 0.5 and 0.9.
    ends: dict[int, list[float]] = {}
    scored_origin: int | None = None
    # The newest reading that was held against the limits.
    seen: int | None = None
    # The newest cell that was held against its forecast, and how many in a row were near it.
    checked: int | None = None
    calm: int = 0
    # For a series without a clock: when a tick, by the service's clock, first saw `seen`.
    heard: int | None = None
