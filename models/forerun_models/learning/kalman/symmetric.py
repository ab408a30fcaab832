"""Products with a symmetric matrix of which only the upper triangle is kept, for use in kernels.

They call SciPy's BLAS, since Numba's `np.dot` knows only general matrices and cannot add to its
result. Each array's rows are contiguous. BLAS reads them in Fortran order, as their transposes, so
it is told that the lower triangle is kept.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from forerun_models.base.arrays import Floats
from forerun_models.learning.compiling import compiled

_PER_CACHE_LINE = 8
_LOWER, _LEFT, _NOT_TRANSPOSED = (np.uint8(ord(letter)) for letter in "LLN")


def _blas(name: str, arguments: int) -> Any:
    """Linked by name, because Numba cannot cache a kernel that holds an address."""
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    binding.add_symbol(f"forerun_{name}", address)
    return types.ExternalFunction(f"forerun_{name}", types.void(*[types.voidptr] * arguments))


_dsymv, _dsymm, _dsyrk = _blas("dsymv", 10), _blas("dsymm", 12), _blas("dsyrk", 10)


def _pointer_to(_: Any, value: Any) -> Any:
    """A pointer to a copy of a number on the stack, since BLAS takes every argument so."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


_ref = intrinsic(_pointer_to)


def aligned_copy(matrix: Floats) -> Floats:
    """With each row starting on a cache line, which makes `multiply` up to a third quicker."""
    size = len(matrix)
    # The rows are always padded, so that Numba sees one type of array for every size.
    stride = (size // _PER_CACHE_LINE + 1) * _PER_CACHE_LINE
    memory = np.zeros(size * stride + _PER_CACHE_LINE)
    first = -memory.ctypes.data // memory.itemsize % _PER_CACHE_LINE
    copy = memory[first : first + size * stride].reshape(size, stride)[:, :size]
    copy[:] = matrix
    return copy


@compiled
def multiply(rows: Floats, matrix: Floats, out: Floats) -> None:
    """`out = rows @ matrix`."""
    lower, one, zero = _ref(_LOWER), _ref(1.0), _ref(0.0)
    m, n = _ref(np.int32(len(rows))), _ref(np.int32(len(matrix)))
    stride = _ref(np.int32(matrix.strides[0] // matrix.itemsize))
    a, b, c = matrix.ctypes, rows.ctypes, out.ctypes
    if len(rows) == 1:
        # With one row, `m` serves as the vectors' stride of 1.
        _dsymv(lower, n, one, a, stride, b, m, zero, c, m)
    else:
        _dsymm(_ref(_LEFT), lower, n, m, one, a, stride, b, n, zero, c, n)


@compiled
def subtract_gram(matrix: Floats, rows: Floats) -> None:
    """`matrix -= rows.T @ rows`."""
    m, n = _ref(np.int32(len(rows))), _ref(np.int32(len(matrix)))
    stride = _ref(np.int32(matrix.strides[0] // matrix.itemsize))
    form = _ref(_LOWER), _ref(_NOT_TRANSPOSED)
    _dsyrk(*form, n, m, _ref(-1.0), rows.ctypes, n, _ref(1.0), matrix.ctypes, stride)


def mirrored(matrix: Floats) -> Floats:
    """The whole matrix. Not for use in kernels."""
    return np.where(np.tri(len(matrix), dtype=np.bool_), matrix.T, matrix)
