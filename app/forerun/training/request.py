"""What a user asks to have trained."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from forerun.base.fields import ModelName, Number, SeriesName, Strict, TextOrInteger
from forerun_models import STRATEGIES, Strategy, make_strategy
from forerun_models.limits import MAX_TRAINED_HORIZON


def _one_series(series: object) -> object:
    if isinstance(series, list) and len(series) != 1:
        raise ValueError("name one series, and send a request for each")
    return series[0] if isinstance(series, list) else series


class StrategyChoice(Strict):
    strategy: str = Field("auto", json_schema_extra={"enum": list(STRATEGIES)})
    preset: str = Field("default", description="`default`, or `paper` for the published settings.")
    params: dict[str, Any] = Field({}, description="Over the preset's. See GET /v1/strategies.")
    correction: Literal["auto", "none", "residuals", "values"] = Field(
        "auto", description="A linear secondary model. `auto` keeps one only if it helps."
    )

    def make_strategy(self) -> Strategy:
        return make_strategy(self.strategy, self.preset, self.params)


class TrainingData(Strict):
    """What to train on, and where."""

    series: Annotated[SeriesName, BeforeValidator(_one_series)]
    horizon: int = Field(strict=True, ge=1, le=MAX_TRAINED_HORIZON, description="Steps ahead.")
    start: TextOrInteger | None = Field(None, alias="from", description="Ignore earlier readings.")
    until: TextOrInteger | None = Field(None, description="Ignore later readings.")
    step: TextOrInteger | None = Field(
        None, description="Such as `5min`, `PT1H` or `P1M`. Empty: inferred from the readings."
    )
    seed: int = Field(0, strict=True, ge=0, le=2**63 - 1)
    device: Literal["auto", "cpu", "cuda"] = Field(
        "auto", description="`auto` uses CUDA if the worker has it. `cuda` waits for a GPU worker."
    )
    time_budget: Number = Field(
        60, gt=0, le=86_400, description="Seconds of training. Then the best model so far is kept."
    )

    def queue(self) -> str:
        return "gpu" if self.device == "cuda" else "cpu"


class RunRequest(StrategyChoice, TrainingData):
    model: ModelName = Field(description="The model to make, or to add a version to.")
    promote: bool = Field(True, strict=True, description="Make the new version the live one.")

    def recipe(self) -> dict[str, Any]:
        fields = {*StrategyChoice.model_fields, "start", "seed"}
        return self.model_dump(mode="json", by_alias=True, include=fields)
