"""Limits: how they are asked for, and what a forecast says of each."""

import math
from collections.abc import Callable
from typing import Self

from pydantic import BaseModel, Field, model_validator

import forerun_models
from forerun.base.errors import InvalidError
from forerun.base.fields import Number, Strict
from forerun.base.times import Time

Bounds = tuple[float | None, float | None]


def format_odds(chance: float) -> str:
    """No forecast is certain, so none is written as 0% or 100%."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def refuse_bare_number(given: object) -> object:
    if isinstance(given, int | float):
        raise ValueError(f'say which side is wrong, as in {{"above": {given}}}')
    return given


class Limit(Strict):
    above: Number | None = Field(None, description="Crossed by a reading over this.")
    below: Number | None = Field(
        None,
        description="Crossed by a reading under this. With both, either side counts. An angle "
        "needs both, and should stay in the sector from `below` up to `above`, as from 350 to 10.",
    )

    _has_a_side = model_validator(mode="before")(refuse_bare_number)

    @model_validator(mode="after")
    def _is_valid(self) -> Self:
        return self.require_valid()

    def require_valid(self) -> Self:
        # Only the series' kind says whether `below` may be the higher one.
        if not self._spans_wrap():
            try:
                forerun_models.Limit(self.above, self.below)
            except forerun_models.ParameterError as error:
                raise ValueError(str(error).rstrip(".")) from error
        return self

    def _spans_wrap(self) -> bool:
        return self.above is not None and self.below is not None and self.below > self.above

    def for_the_model(self, kind: forerun_models.Kind) -> forerun_models.Limit:
        """A sector across an angle's wrap goes on past it, as from 350 to 370."""
        above, below = self.above, self.below
        if kind.name == "angle" and above is not None and below is not None and below > above:
            above = below + (math.fmod(above, kind.turn) - math.fmod(below, kind.turn)) % kind.turn
        try:
            return forerun_models.Limit(above, below)
        except forerun_models.ParameterError as error:
            hint = "" if kind.name == "angle" else " Only for an `angle` may it be the higher."
            raise InvalidError(f"`limits`: {error}{hint}") from error

    def for_readings(self, kind: forerun_models.Kind, bounds: Bounds) -> forerun_models.Limit:
        """The limit to test readings against. One on a bound is crossed by reaching it."""
        return self.for_the_model(kind).for_series(kind, bounds)

    def describe(self, bounds: Bounds = (None, None)) -> str:
        if self._spans_wrap():
            return f"outside the sector from {self.below:.10g} to {self.above:.10g}"
        sides = (("above", self.above, bounds[1]), ("below", self.below, bounds[0]))
        return " or ".join(
            f"{'at or ' if value == bound else ''}{side} {value:.10g}"
            for side, value, bound in sides
            if value is not None
        )


class LimitForecast(BaseModel):
    above: float | None = Field(None, exclude_if=lambda side: side is None)
    below: float | None = Field(None, exclude_if=lambda side: side is None)
    probability: float = Field(description="The chance of being beyond the limit at any step.")
    first_crossing: dict[str, Time | None] = Field(
        description="For each quantile level, the time by which a crossing is that likely. Null if "
        "it is less likely than that within the horizon."
    )
    time_to_limit: dict[str, Time | None] | None = Field(
        None,
        exclude_if=lambda durations: durations is None,
        description="`first_crossing` as ISO 8601 durations from the origin, or as numbers of "
        "samples without a clock. Absent only from a forecast that an earlier release stored.",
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
        already_crossed: bool,
        row: int,
        time_until: Callable[[int], Time],
    ) -> "LimitForecast":
        """`times` has each step's time, and `row` indexes `crossing`. `time_until` gives the
        duration from the origin to a step."""
        by_step = crossing.by_step[row]
        probability = float(by_step[-1])
        # The chance only grows, so one search finds each level's step. 0 stands for none.
        found = (by_step.searchsorted([*levels, probability / 2]) + 1) % (len(by_step) + 1)
        *firsts, median = found.tolist()
        steps = dict(zip(map(repr, levels), firsts, strict=True))
        durations = {step: time_until(step) for step in set(firsts) if step}
        return cls(
            above=limit.above,
            below=limit.below,
            probability=probability,
            expected_time=times[median - 1] if probability else None,
            first_crossing={
                level: times[step - 1] if step else None for level, step in steps.items()
            },
            time_to_limit={level: durations.get(step) for level, step in steps.items()},
            already_crossed=already_crossed,
        )
