"""An array that is filled a chunk at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class ArrayBuilder:
    """It grows in place, where joining the chunks at the end would need twice the memory."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def add(self, values: ArrayLike) -> None:
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def pad(self, length: int, value: int = 0) -> None:
        if length > len(self):
            self.add(np.full(length - len(self), value, self._dtype))

    def take(self) -> NDArray[Any]:
        """The values, which this then lets go of."""
        taken, self._bytes = self._bytes, bytearray()
        return np.frombuffer(taken, self._dtype)
