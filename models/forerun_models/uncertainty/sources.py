"""Where a forecast's paths come from, and which of them each path takes."""

from functools import lru_cache
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from forerun_models.base.arrays import Floats, Ints
from forerun_models.uncertainty.states import Feature

# A distribution mixes this many sources in equal shares. A source may have several of the shares.
SHARES = 6
# How an outcome is moved to the present level: not at all, at first only, for good, or by a factor.
Anchor = Literal["none", "fading", "full", "ratio"]
_NORMAL_SCORES = np.array([NormalDist().inv_cdf((n + 0.5) / 64) for n in range(64)])


class Source(BaseModel):
    """Paths from the `neighbours` past moments that are nearest to the origin in `features`.

    They are the point forecast plus those moments' held-out `errors`, or the `outcomes` that
    followed them. `drift` paths are the drift network's, and use none of the other fields.

    With no features, every moment counts. `mirrored` errors are used with both
    signs, which doubles the sample and drops any bias.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    of: Literal["errors", "outcomes", "drift"] = "errors"
    features: tuple[Feature, ...] = Field((), max_length=9)
    neighbours: int = Field(1, ge=1, le=1_000)
    mirrored: bool = False
    anchor: Anchor = "none"


PLAIN_ERRORS, MIRRORED_ERRORS = Source(), Source(mirrored=True)
DRIFT = Source(of="drift")


class Draws(NamedTuple):
    """For each path: its share of the mixture, its place among the neighbours from 0 to 1, a sign
    and a standard normal score."""

    share: Ints
    place: Floats
    sign: Floats
    score: Floats

    def take(self, paths: Ints) -> "Draws":
        return Draws(self.share[paths], self.place[paths], self.sign[paths], self.score[paths])


@lru_cache(maxsize=16)
def draws(count: int, mirrored: bool) -> Draws:
    """A low-discrepancy sequence, so few paths cover a source evenly and more leave the first as
    they were. `mirrored` paths come in pairs that differ only in sign."""
    turn, share = np.divmod(np.arange(count), SHARES)
    index = turn // 2 if mirrored else turn
    place = (index * 0.6180339887 + (share + 0.5) * 0.4142135624) % 1
    score = _NORMAL_SCORES[((index * 0.7548776662 + share * 0.5698402910) % 1 * 64).astype(int)]
    return Draws(share, place, 1.0 - 2 * (turn % 2) * mirrored, score)
