"""How the per-sample loops (kernels) are compiled, and the small operations that they share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from forerun_models.base.arrays import Floats

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. The other fast-math flags stay off, because NaN
# marks a missing target and infinity marks divergence.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def _digest_of_this_folder() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


_SHARED_SOURCE = _digest_of_this_folder()


def compiled(function: Kernel, **options: bool) -> Kernel:
    """Compile with Numba, free of the GIL, and cache on disk if any cache folder is writable.

    A kernel may use code from its own file and from `learning/`. A change to either recompiles it.
    """
    # Numba checks only the kernel's own file for changes. It names the cache after the function,
    # so a digest in that name makes it notice changes to the shared code too.
    function.__qualname__ += f"_{_SHARED_SOURCE}"
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS, **options)(function))


def compiled_in_place(function: Kernel) -> Kernel:
    """For a kernel that makes no array. It counts no references to the slices that it takes, which
    in a loop over short rows would be half of its time."""
    return compiled(function, _nrt=False)


def inlined(function: Kernel) -> Kernel:
    """Compile into each calling kernel, for a function so small that a call would cost more."""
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


@inlined
def tanh(x: float) -> float:
    """Through exp, which is several times quicker and exact enough to train."""
    return float(2 / (1 + np.exp(-2 * x)) - 1)
