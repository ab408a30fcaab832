"""Where a forecast's paths come from, and which of them each path takes."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import GOLDEN, Floats, Ints
from forerun_models.paths.features import Feature

# A distribution mixes this many sources in equal shares. A source may have several of the shares.
SHARES = 6
# Paths come in whole groups of this many, so that more paths leave the first as they were.
GROUP = 8 * SHARES
# The paths behind quantiles and odds, and the fewest that a very long horizon gets. 600 lowered the
# pinball loss by only 0.2%.
PATHS, FEWEST_PATHS = 5 * GROUP, 2 * GROUP
# How an analogue is moved to the present level: not at all, at first only, or for good.
Anchor = Literal["none", "fading", "full"]


class PathSource(BaseModel):
    """`analogues` followed the `neighbours` past moments that are nearest in `features`.

    With no features, every moment is as near. `mirrored` errors are used with both signs, which
    doubles the sample and drops any bias.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    of: Literal["errors", "analogues", "drift"] = "errors"
    features: tuple[Feature, ...] = Field((), max_length=9)
    neighbours: int = Field(1, ge=1, le=1_000)
    mirrored: bool = False
    anchor: Anchor = "none"


PLAIN_ERRORS, MIRRORED_ERRORS = PathSource(), PathSource(mirrored=True)
DRIFT = PathSource(of="drift")


class Draws(NamedTuple):
    """For each path: its share of the mixture, its place in its source from 0 to 1, and a sign."""

    share: Ints
    place: Floats
    sign: Floats


@lru_cache(maxsize=16)
def draws(count: int, mirrored: bool = False) -> Draws:
    """A low-discrepancy sequence, so few paths cover a source evenly and more leave the first as
    they were. `mirrored` paths come in pairs that differ only in sign."""
    turn, share = np.divmod(np.arange(count), SHARES)
    index = SHARES * (turn // 2 if mirrored else turn) + share
    place = (index + 0.5) * GOLDEN % 1
    return Draws(share, place, 1.0 - 2 * (turn % 2) * mirrored)
