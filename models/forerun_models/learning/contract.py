"""The contract between a forecasting method and the code that wraps it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats, Weights
from forerun_models.base.budget import Budget
from forerun_models.base.sizes import MAX_LAGS
from forerun_models.learning.blocks import Corrector
from forerun_models.series.examples import Examples
from forerun_models.series.scaling import Scaling

# For each tensor, the length of each axis, or the range that it may lie in.
Shapes = dict[str, tuple[int | range, ...]]


def minimum_to_learn(lags: int | None, horizon: int) -> int:
    """Readings that a method needs to learn from: a guess of a window, two horizons and a dozen."""
    return (lags or 0) + 2 * horizon + 12


class Strategy(BaseModel, ABC):
    """A way to forecast, with validated parameters. The field defaults are the `default` preset."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}}
    uses_gpu: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = True
    # The newest share of the readings, on which the fit is scored. A guess: the usual fifth.
    held_out_share: ClassVar[float] = 0.2
    # The share of the usual number of windows, origins and trials that a fit uses. Under 1, it also
    # tries fewer sources of paths, and leaves out the checks that cost a second pass.
    effort: ClassVar[float] = 1.0
    # With `raced`, the drift network may move the point forecast: past the horizon, and within it
    # by the share that scores best. With `never` it gives only the spread past the horizon, so that
    # the strategy is what its name says.
    drift_paths: ClassVar[Literal["never", "raced"]] = "never"
    # The share of a pretrained model, if the fit is given one.
    pretrained_share: ClassVar[Literal["none", "chosen", "all"]] = "none"

    @abstractmethod
    def minimum_history(self, horizon: int) -> int:
        """Readings needed to fit, not counting those held out for scoring."""

    @abstractmethod
    def candidates(self) -> list["Method"]:
        """The methods to train and combine, cheapest first, since time may run out."""

    def fleet_candidates(self) -> list["Method"]:
        """As `candidates`, for one model of many series."""
        return self.candidates()

    def stand_ins(self) -> list["Method"]:
        """Methods to add when the history is too short for some of the candidates."""
        return []

    def finalists(self) -> list["Method"]:
        """Slower methods, which are trained only if the series turns out to be nonlinear."""
        return []


class Method(Strategy):
    """A strategy that learns weights itself. It sees only scaled windows with no gaps."""

    # False for a method that only repeats or averages readings, so it needs no training windows.
    learns: ClassVar[bool] = True
    # True for a baseline. Jumps stay in its readings, because it repeats them as they were.
    is_baseline: ClassVar[bool] = False

    def candidates(self) -> list["Method"]:
        return [self]

    def scaled_by(self) -> Scaling:
        """How readings are scaled before the method sees them."""
        return "standard"

    @abstractmethod
    def fit(self, data: Examples, budget: Budget) -> "Predictor":
        """Learn from `data`. The predictor's method has every open parameter filled in."""

    def for_refit(self, found: Self) -> Self:
        """The method to train on all the data, given what the fit on part of it `found`."""
        return self

    @abstractmethod
    def context(self) -> int:
        """Cells of history that `predict` reads. Only for a fitted method."""

    @abstractmethod
    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        """(windows, context) to (windows, horizon), for any horizon. Rows do not interact.

        Every block passes through `correct` before it is fed back, as `feed_back` does it.
        """

    def may_need_correction(self) -> bool:
        """Whether a fit tries a residual correction without being asked."""
        return self.learns

    def band_levels(self, weights: Weights) -> tuple[float, ...]:
        """The quantiles that it forecasts beside its centre, if any. With 0.5, they are evenly
        spaced from 0.1 to 0.9."""
        return ()

    def band(self, weights: Weights, windows: Floats) -> tuple[Floats, Floats]:
        """Its centre (windows, block), and its quantiles (windows, `band_levels`, block)."""
        raise NotImplementedError

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        """What a fitted method's tensors must be. Raises ValueError for a size out of range."""
        return {}

    def block_of(self, weights: Weights) -> int:
        """Steps that `predict` makes at once."""
        return 1

    def is_redundant(self, weights: Weights) -> bool:
        """Whether, as fitted, it does nothing that the methods that learn do not do better."""
        return False

    def lags_learned(self) -> int:
        """The part of the context that must be real history in a training window."""
        return self.context()


class Direct(Method):
    """A method that forecasts the whole horizon at once from a window, and is solved in one go."""

    # Model selection trains the finalists only if a method that is not linear clearly wins.
    is_linear: ClassVar[bool] = True

    lags: int | None = Field(
        None, ge=1, le=MAX_LAGS, description="Steps of history read. Empty: chosen from the data."
    )
    scaling: Literal["standard", "log"] = Field(
        "standard", description="`log` suits readings that rest low and vary more when high."
    )

    def scaled_by(self) -> Scaling:
        return self.scaling

    def minimum_history(self, horizon: int) -> int:
        return minimum_to_learn(self.lags, horizon)

    def context(self) -> int:
        return self.lags or 1


@dataclass(frozen=True)
class FilterState:
    """What a Kalman filter needs beside its weights to continue: P, and the diagonal of R."""

    covariance: Floats
    noise: Floats


@dataclass(frozen=True)
class Predictor:
    """A method and its weights. `notes` are warnings for the user about the fit."""

    method: Method
    weights: Weights
    notes: tuple[str, ...] = ()
    filter_state: FilterState | None = None
