"""Limits: how they are asked for, and what a forecast says of each."""

from typing import Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

import forerun_models
from forerun.base.fields import Number, Strict
from forerun.base.times import Time


def format_odds(chance: float) -> str:
    """No forecast is certain, so none is written as 0% or 100%."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


class Limit(Strict):
    above: Number | None = Field(None, description="Crossed by a reading over this.")
    below: Number | None = Field(
        None, description="Crossed by a reading under this. With both, either side counts."
    )

    @model_validator(mode="before")
    @classmethod
    def _has_a_side(cls, given: object) -> object:
        if isinstance(given, int | float):
            raise ValueError(f'say which side is wrong, as in {{"above": {given}}}')
        return given

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        try:
            self.for_the_model()
        except forerun_models.ParameterError as error:
            raise ValueError(str(error).rstrip(".")) from error
        return self

    def for_the_model(self) -> forerun_models.Limit:
        return forerun_models.Limit(self.above, self.below)

    def describe(self) -> str:
        sides = (("above", self.above), ("below", self.below))
        return " or ".join(f"{side} {value:.10g}" for side, value in sides if value is not None)


class LimitForecast(BaseModel):
    above: float | None = Field(None, exclude_if=lambda side: side is None)
    below: float | None = Field(None, exclude_if=lambda side: side is None)
    probability: float = Field(description="The chance of being beyond the limit at any step.")
    first_crossing: dict[str, Time | None] = Field(
        description="For each quantile level, the time by which a crossing is that likely. Null if "
        "it is less likely than that within the horizon."
    )
    expected_time: Time | None = Field(
        description="If it is crossed, the median time. Null if the probability is 0."
    )
    already_crossed: bool = Field(description="The newest reading is beyond the limit.")

    @classmethod
    def of(
        cls,
        limit: Limit,
        crossing: forerun_models.Crossing,
        levels: list[float],
        times: list[Time],
        newest: float,
        row: int,
    ) -> "LimitForecast":
        """`times` has each step's time, `newest` is a reading, and `row` indexes `crossing`."""
        single = forerun_models.Crossing(crossing.by_step[row : row + 1])
        steps = {repr(level): int(single.first_step(level)[0]) for level in levels}
        probability = float(single.probability[0])
        median = int(single.first_step(probability / 2)[0])
        return cls(
            above=limit.above,
            below=limit.below,
            probability=probability,
            expected_time=times[median - 1] if probability else None,
            first_crossing={
                level: times[step - 1] if step else None for level, step in steps.items()
            },
            already_crossed=bool(limit.for_the_model().is_crossed_by(np.array(newest))),
        )
