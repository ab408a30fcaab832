"""What the library needs of a pretrained model. The caller passes one in, and with it PyTorch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from forerun_models.base.arrays import Floats


@dataclass(frozen=True)
class Context:
    """What one forecast reads. Each row is standardised, and has NaN for a missing reading.

    `values` is (cells,), `past` (covariates, cells), and `future` (covariates, cells + steps).
    """

    values: Floats
    past: Floats
    future: Floats


class Pretrained(Protocol):
    """A model that forecasts quantiles with no training. `sha256` is that of its weights."""

    @property
    def name(self) -> str: ...

    @property
    def sha256(self) -> str: ...

    def __call__(self, contexts: Sequence[Context], steps: int) -> tuple[Sequence[float], Floats]:
        """Its quantile levels in rising order, and the quantiles as (contexts, levels, steps).

        It raises `PretrainedError` if it cannot answer now.
        """
