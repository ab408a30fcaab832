"""The fitted model and the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forerun_models import calibration
from forerun_models.arrays import Floats, Ints
from forerun_models.correction import Choice
from forerun_models.errors import HistoryError, ParameterError
from forerun_models.metrics import Metrics
from forerun_models.pipeline import Pipeline


@dataclass(frozen=True)
class Forecast:
    """`values` is (origins, horizon), and so is each array in `quantiles`.

    For each origin, `lead` is the number of steps back to the last usable reading, `filled_share`
    the share of the input that was filled in, and `spikes` the number of readings set aside.
    """

    values: Floats
    quantiles: dict[float, Floats]
    lead: Ints
    filled_share: Floats
    spikes: Ints


@dataclass(frozen=True)
class FittedModel:
    """What `fit` returns. It never changes, so any number of threads may forecast with it.

    `fingerprint` is the SHA-256 of the training values. `leaderboard` has the held-out MAE of each
    strategy that was tried.
    """

    _pipeline: Pipeline
    _error_sizes: Floats
    metrics: Metrics
    leaderboard: dict[str, float]
    fingerprint: str
    warnings: tuple[str, ...]

    @property
    def strategy(self) -> str:
        """The strategy that makes the forecasts. After `auto`, the one that it chose."""
        return self._pipeline.predictor.method.name

    @property
    def params(self) -> dict[str, Any]:
        """Its parameters, with those that were chosen from the data filled in."""
        return self._pipeline.predictor.method.model_dump(mode="json")

    @property
    def correction(self) -> Choice:
        """What the secondary model regresses on, if there is one."""
        return self._pipeline.corrected_on

    @property
    def horizon(self) -> int:
        return self._pipeline.horizon

    @property
    def season(self) -> int:
        """Steps in the cycle found in the training data; 1 if there is none."""
        return self._pipeline.season

    @property
    def weight_count(self) -> int:
        return sum(array.size for array in self._pipeline.predictor.weights.values())

    @property
    def trained_range(self) -> tuple[float, float]:
        """The lowest and highest training reading, without spikes and at the newest level."""
        return self._pipeline.scaler.low, self._pipeline.scaler.high

    @property
    def context(self) -> int:
        """Steps of history, up to the last reading, that can affect a forecast."""
        return self._pipeline.window

    def forecast(
        self,
        history: ArrayLike,
        horizon: int | None = None,
        *,
        origins: ArrayLike | None = None,
        quantiles: Sequence[float] = (),
        bounds: tuple[float | None, float | None] = (None, None),
    ) -> Forecast:
        """Forecast the steps after each origin, from `history` up to it and nothing later.

        `history` is on the model's grid, with NaN for a missing reading. `origins` are indices into
        it, and default to its last. Values and quantiles are kept inside `bounds`.
        """
        values = as_series(history)
        horizon = self.horizon if horizon is None else horizon
        at = np.atleast_1d(np.asarray(len(values) - 1 if origins is None else origins, np.int64))
        if horizon < 1 or not len(at) or not all(0 < level < 1 for level in quantiles):
            raise ParameterError(
                "A forecast needs an origin, a horizon of 1 or more, and quantile levels between "
                "0 and 1."
            )
        paths = self._pipeline.run(values, at, horizon)
        shifts = calibration.offsets(self._error_sizes, quantiles, horizon + int(paths.lead.max()))
        bands = paths.values + shifts[:, paths.lead[:, None] + np.arange(horizon)]
        if not (np.isfinite(paths.values).all() and np.isfinite(bands).all()):
            raise HistoryError(
                "The forecast overflowed: this history is too far from what the model was trained "
                "on. Train a model on it."
            )
        return Forecast(
            np.clip(paths.values, *bounds),
            dict(zip(quantiles, np.clip(bands, *bounds), strict=True)),
            paths.lead,
            paths.filled_share,
            paths.spikes,
        )


def as_series(values: ArrayLike) -> Floats:
    series = np.asarray(values, dtype=np.float64)
    if series.ndim != 1 or np.isinf(series).any():
        raise HistoryError("A series is one row of finite numbers, with NaN for a missing reading.")
    return series
