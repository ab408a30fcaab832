"""The fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.metrics import Metrics
from forerun_models.covariates.model import Influence
from forerun_models.covariates.signals import Covariates
from forerun_models.model.correction import Choice
from forerun_models.model.ensemble import Ensemble
from forerun_models.model.fleet import Fleet, Profile, SeriesMetrics
from forerun_models.model.forecasting import Forecast, forecast
from forerun_models.model.pipeline import Pipeline
from forerun_models.model.rows import Case
from forerun_models.uncertainty.calibration import Calibration
from forerun_models.uncertainty.crossings import Limit
from forerun_models.uncertainty.volatility import Volatility

TOO_LITTLE_HISTORY = "There is too little history"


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


class Record(BaseModel):
    """What a fit found out, apart from how to forecast.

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


@dataclass(frozen=True)
class FittedModel:
    """What `fit` returns. It never changes, so any number of threads may forecast with it."""

    _ensemble: Ensemble
    _volatility: Volatility
    _calibration: Calibration
    _record: Record
    _fleet: Fleet | None = None
    _influence: Influence | None = None

    @property
    def _lead(self) -> Pipeline:
        return self._ensemble.members[0]

    @property
    def strategy(self) -> str:
        """The one that was asked for."""
        return self._record.strategy

    @property
    def chosen_strategy(self) -> str:
        """The one with the most weight in the forecast. Only after `auto` is it another."""
        return self._lead.predictor.method.name

    @property
    def params(self) -> dict[str, Any]:
        """Those of `chosen_strategy`, with what was chosen from the data filled in."""
        return self._lead.predictor.method.model_dump(mode="json")

    @property
    def correction(self) -> Choice:
        """What its secondary model regresses on, if there is one."""
        return self._lead.corrected_on

    @property
    def metrics(self) -> Metrics:
        return self._record.metrics

    @property
    def leaderboard(self) -> tuple[Standing, ...]:
        """Each candidate that was tried, best first."""
        return self._record.leaderboard

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    @property
    def lacked_history(self) -> bool:
        """Whether `auto` had too few readings for the strategies that learn."""
        return any(warning.startswith(TOO_LITTLE_HISTORY) for warning in self.warnings)

    @property
    def fingerprint(self) -> str:
        """The SHA-256 of the training values."""
        return self._record.fingerprint

    @property
    def horizon(self) -> int:
        return self._lead.horizon

    @property
    def seasons(self) -> tuple[float, ...]:
        """The steps in each cycle of the training data, strongest first."""
        return self._record.seasons

    @property
    def weight_count(self) -> int:
        members = self._ensemble.members
        return sum(array.size for member in members for array in member.predictor.weights.values())

    @property
    def trained_range(self) -> tuple[float, float]:
        """The lowest and highest training reading, without spikes and at the newest level."""
        return self._record.extremes or (self._lead.scaler.low, self._lead.scaler.high)

    @property
    def longest_flat(self) -> int:
        """The most equal training readings in a row, before they moved again."""
        return self._record.longest_flat

    @property
    def context(self) -> int:
        """Steps of history, up to the last reading, that can affect a forecast or its quantiles."""
        reach = self._influence.wiring.reach if self._influence else 0
        return max(self._ensemble.window, self._volatility.window, reach) + reach

    @property
    def series(self) -> tuple[str, ...]:
        """The names of its fleet. Empty for a model of one series."""
        return self._fleet.names if self._fleet else ()

    @property
    def series_metrics(self) -> list[SeriesMetrics]:
        return list(map(self._fleet.metrics, range(len(self.series)))) if self._fleet else []

    @property
    def skipped(self) -> dict[str, str]:
        """Why each series that was given, and is not in the fleet, could not be used."""
        return dict(self._record.skipped)

    @property
    def covariate_ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest training value of each covariate."""
        signals = self._influence.wiring.signals if self._influence else ()
        return {signal.name: (signal.low, signal.high) for signal in signals}

    def profile(self, series: str | None = None) -> Profile:
        """What it knows of this series of its fleet, or of its only one."""
        if self._fleet and series in self._fleet.rows:
            return self._fleet.profiles[self._fleet.rows[series]]
        return self._profile

    @cached_property
    def _profile(self) -> Profile:
        metrics = self.metrics
        common = metrics.skill, metrics.coverage_80, self.longest_flat
        if self._fleet:
            return Profile(*common, None, None, None)
        errors = (
            np.array([each.mae or 0.0 if mae is None else mae for mae in each.per_step.mae])
            for each in (metrics, metrics.naive)
        )
        return Profile(*common, self.trained_range, *errors)

    def forecast(
        self,
        history: ArrayLike,
        horizon: int | None = None,
        *,
        origins: ArrayLike | None = None,
        quantiles: Sequence[float] = (),
        samples: int = 0,
        limits: Sequence[Limit] = (),
        bounds: tuple[float | None, float | None] = (None, None),
        widening: ArrayLike = 1.0,
        series: str | None = None,
        covariates: Covariates | None = None,
    ) -> Forecast:
        """Forecast the steps after each origin, from `history` up to it and nothing later.

        `history` is on the model's grid, with NaN for a missing reading. `origins` are indices into
        it, and default to its last. Everything is kept inside `bounds`. Samples are the same at
        every call. `widening` multiplies the spread at each step, and its last value serves beyond.
        A fleet's model takes a `series` that it was not trained on for a new sensor.
        """
        case = Case(history, series, origins, covariates, bounds, widening)
        return self.forecast_many(
            [case], horizon, quantiles=quantiles, samples=samples, limits=limits
        )

    def forecast_many(
        self,
        cases: Sequence[Case],
        horizon: int | None = None,
        *,
        quantiles: Sequence[float] = (),
        samples: int = 0,
        limits: Sequence[Limit] = (),
    ) -> Forecast:
        """Many series at once, quicker than one by one. The rows are their origins, in order."""
        horizon = self.horizon if horizon is None else horizon
        return forecast(self, cases, horizon, quantiles, samples, limits)
