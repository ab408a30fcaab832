"""How the per-sample loops are compiled, and the two vector operations they are made of."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from forerun_models.base.arrays import Floats

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, since missing
# targets and divergence are found by them.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Kernel) -> Kernel:
    """Compile with Numba, free of the GIL, and cache on disk if any cache folder is writable."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """A part of a compiled loop that is too small to pay for a call."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


@inlined
def dot(a: Floats, b: Floats) -> float:
    """Over the length of `a`. For vectors this short a BLAS call costs more than the sum."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """`target += factor * source`, with no temporary array."""
    for k in range(len(target)):
        target[k] += factor * source[k]
