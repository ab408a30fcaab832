"""Points sent as JSON."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from forerun.base.fields import Number, Strict, TextOrInteger
from forerun.base.times import parse_times
from forerun.formats.batch import Batch


class Readings(Strict):
    times: list[TextOrInteger] | None = Field(
        None,
        fail_fast=True,
        description="RFC 3339 times, or sample numbers for a series without a clock.",
    )
    values: list[Number | None] = Field(
        fail_fast=True, min_length=1, description="`null` is a missing reading."
    )

    @model_validator(mode="after")
    def _pair_up(self) -> Self:
        if self.times is not None and len(self.times) != len(self.values):
            raise ValueError(
                f"there are {len(self.times)} `times` and {len(self.values)} `values`; send one "
                "time for each value"
            )
        return self

    def to_batch(self, series: str, place: str) -> tuple[Batch, list[str]]:
        """The batch and any warnings. `place` is where these readings are in the request."""
        values = np.array(self.values, dtype=np.float64)
        if self.times is None:
            return Batch(series, None, values, clock=False), []
        parsed = parse_times(self.times, f"{place}times")
        warnings = ["Times with no zone were read as UTC."] if parsed.lacked_zone else []
        return Batch(series, parsed.times, values, parsed.clock), warnings
