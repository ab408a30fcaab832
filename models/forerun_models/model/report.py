"""What a fit found out, apart from how to forecast."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.metrics import Metrics
from forerun_models.model.correction import Choice


class Standing(BaseModel):
    """One candidate of a fit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    strategy: str
    params: dict[str, Any] = Field(description="Those that differ from the strategy's defaults.")
    correction: Choice
    mae: float = Field(
        description="On all the held-out readings. In a fleet, each series' own scale is 1."
    )
    weight: float = Field(description="Its share in the forecast.")


class FitReport(BaseModel):
    """Its fields are keys of an artifact's manifest.

    `spikes` are some of those set aside, and `spike_rate` is how many begin for each reading.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    strategy: str
    metrics: Metrics
    leaderboard: tuple[Standing, ...]
    seasons: tuple[float, ...]
    longest_flat: int
    rests_at_zero: bool
    spikes: tuple[float, ...] = Field(max_length=1_000)
    spike_rate: float = Field(ge=0, le=1)
    fingerprint: str
    warnings: tuple[str, ...]
    # Of the readings themselves, where the members saw them less their covariates, or scaled.
    extremes: tuple[float, float] | None = None
    skipped: dict[str, str] = {}
    lacked_history: bool = False
