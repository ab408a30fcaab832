"""The fitted model and the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.arrays import Floats, Ints
from forerun_models.calibration import Calibration
from forerun_models.correction import Choice
from forerun_models.crossings import Crossing, Limit
from forerun_models.ensemble import Ensemble
from forerun_models.errors import HistoryError, ParameterError
from forerun_models.limits import MAX_MAGNITUDE, MAX_SAMPLED_VALUES
from forerun_models.metrics import Metrics
from forerun_models.pipeline import Pipeline
from forerun_models.volatility import Volatility

# The paths behind a limit's probability, which is then good to about a hundredth.
_LIMIT_PATHS, _FEWEST_LIMIT_PATHS = 2_000, 200
_RECURRING = 3
TOO_LITTLE_HISTORY = "There is too little history"


@dataclass(frozen=True)
class Forecast:
    """`values` is (origins, horizon), and so is each array in `quantiles`. `samples` is (origins,
    count, horizon), and `crossings` has one entry for each limit.

    For each origin, `lead` is the number of steps back to the last usable reading, `filled_share`
    the share of the input that was filled in, and `spikes` the number of readings set aside.
    """

    values: Floats
    quantiles: dict[float, Floats]
    samples: Floats
    crossings: tuple[Crossing, ...]
    lead: Ints
    filled_share: Floats
    spikes: Ints


class Standing(BaseModel):
    """One candidate of a fit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    strategy: str
    params: dict[str, Any] = Field(description="Those that differ from the strategy's defaults.")
    correction: Choice
    mae: float = Field(description="On all the held-out readings.")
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


@dataclass(frozen=True)
class FittedModel:
    """What `fit` returns. It never changes, so any number of threads may forecast with it."""

    _ensemble: Ensemble
    _volatility: Volatility
    _calibration: Calibration
    _record: Record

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
        return self._lead.scaler.low, self._lead.scaler.high

    @property
    def longest_flat(self) -> int:
        """The most equal training readings in a row, before they moved again."""
        return self._record.longest_flat

    @property
    def context(self) -> int:
        """Steps of history, up to the last reading, that can affect a forecast or its quantiles."""
        return max(self._ensemble.window, self._volatility.window)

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
    ) -> Forecast:
        """Forecast the steps after each origin, from `history` up to it and nothing later.

        `history` is on the model's grid, with NaN for a missing reading. `origins` are indices into
        it, and default to its last. Everything is kept inside `bounds`. Samples are the same at
        every call. `widening` multiplies the spread at each step, and its last value serves beyond.
        """
        values = as_series(history)
        horizon = self.horizon if horizon is None else horizon
        at = np.atleast_1d(np.asarray(len(values) - 1 if origins is None else origins, np.int64))
        if horizon < 1 or not len(at) or not all(0 < level < 1 for level in quantiles):
            raise ParameterError(
                "A forecast needs an origin, a horizon of 1 or more, and quantile levels between "
                "0 and 1."
            )
        paths, discord = self._ensemble.run(values, at, horizon)
        steps = paths.lead[:, None] + np.arange(1, horizon + 1)
        if not 0 <= samples * int(steps.max()) <= MAX_SAMPLED_VALUES:
            raise ParameterError(
                f"{samples:,} `samples` of {steps.max():,} steps are more than "
                f"{MAX_SAMPLED_VALUES:,} values. Ask for fewer, or for a shorter horizon."
            )
        if not np.isfinite(paths.values).all():
            raise _overflowed()
        scales = self._volatility.scales(values, at - paths.lead, steps, discord)
        factors = np.atleast_1d(np.asarray(widening, dtype=np.float64))
        if factors.ndim != 1 or not (len(factors) and (factors > 0).all()):
            raise ParameterError("`widening` is one positive factor, or one for each step.")
        scales *= factors[np.minimum(steps, len(factors)) - 1]
        if (breaks := self._volatility.breaks(values, at)).any():
            # The band must then reach the newest reading, which the forecast may not believe.
            gaps = np.where(breaks > 0, np.abs(values[at] - paths.values[:, 0]), 0)[:, None]
            low, high = self._calibration.offsets([0.1, 0.9], steps)
            reach = gaps.clip(0, MAX_MAGNITUDE) * np.sqrt(np.arange(1, horizon + 1))
            scales = np.maximum(scales, 2 * reach / (high - low + 1e-9 * self._lead.scaler.scale))
        if self._record.rests_at_zero and bounds[0] is None and not (values[at] < 0).any():
            bounds = (0.0 if bounds[1] is None else min(0.0, bounds[1]), bounds[1])

        def around(offsets: Floats, row: int | slice) -> Floats:
            spread = paths.values[row] + scales[row] * offsets
            if not np.isfinite(spread).all():
                raise _overflowed()
            return np.clip(spread, *bounds)

        def sampled(count: int, row: int) -> Floats:
            return around(self._calibration.sample(count, steps[row]), row)

        bands = around(self._calibration.offsets(quantiles, steps), slice(None))
        rows, count = range(len(at)), min(_LIMIT_PATHS, MAX_SAMPLED_VALUES // int(steps.max()))
        chances = []
        for row in rows if limits else ():
            drawn = sampled(max(count, _FEWEST_LIMIT_PATHS), row)
            chances.append([self._chances(limit, drawn, bounds) for limit in limits])
        return Forecast(
            np.clip(paths.values, *bounds),
            dict(zip(quantiles, bands, strict=True)),
            np.array([sampled(samples, row) for row in rows])
            if samples
            else np.empty((len(at), 0, horizon)),
            tuple(Crossing(np.array(own)) for own in zip(*chances, strict=True)),
            paths.lead,
            paths.filled_share,
            paths.spikes,
        )

    def _chances(
        self, limit: Limit, paths: Floats, bounds: tuple[float | None, float | None]
    ) -> Floats:
        """No path has the spikes that training set aside. If they recur, they cross limits too."""
        spikes = np.clip(np.array(self._record.spikes), *bounds)
        crossing = int(limit.is_crossed_by(spikes).sum())
        chances = limit.chance_by_step(paths)
        if crossing < _RECURRING:
            return chances
        spared = (1 - self._record.spike_rate * crossing / len(spikes)) ** np.arange(
            1, len(chances) + 1
        )
        return 1 - (1 - chances) * spared


def _overflowed() -> HistoryError:
    return HistoryError(
        "The forecast overflowed: this history is too far from what the model was trained on. "
        "Train a model on it."
    )


def as_series(values: ArrayLike) -> Floats:
    series = np.asarray(values, dtype=np.float64)
    if series.ndim != 1 or np.isinf(series).any():
        raise HistoryError("A series is one row of finite numbers, with NaN for a missing reading.")
    return series
