"""An array with a header that kernels read: the Python side of a struct's vector."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The words of a vector's header.
DATA, SIZE, CAPACITY, WANTED = range(4)
HEADER_WORDS = 4


class Full(Exception):
    """A kernel asked a vector for more elements than it has room for."""


class Vector:
    """An array with a length that kernels may change, up to its capacity.

    Kernels read every integer as int64 and every float as float64. There are no negative
    indices and no slices. Indexing, `grow` and `resize` mean the same in Python.
    """

    def __init__(self, dtype: np.dtype, header: memoryview, capacity: int) -> None:
        self.dtype, self.header, self.is_frozen = dtype, header, False
        self._adopt(np.empty(capacity, dtype), 0)

    def _adopt(self, buffer: np.ndarray, size: int) -> None:
        if self.is_frozen:
            raise RuntimeError("a frozen vector cannot change")
        self.buffer = buffer
        self.header[DATA] = buffer.ctypes.data
        self.header[SIZE] = size
        self.header[CAPACITY] = len(buffer)

    @property
    def array(self) -> np.ndarray:
        """A view of the elements."""
        return self.buffer[: self.header[SIZE]]

    def bind(self, values: ArrayLike) -> None:
        """Use `values` as the elements, without a copy if their type is right."""
        buffer = np.ascontiguousarray(values, self.dtype).reshape(-1)
        if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and self.dtype.kind in "iu":
            is_narrowed = values.dtype.itemsize > self.dtype.itemsize
            if is_narrowed and not np.array_equal(buffer, values.reshape(-1)):
                raise OverflowError(f"a value does not fit {self.dtype}")
        self._adopt(buffer, len(buffer))

    def freeze(self) -> None:
        if not self.is_frozen:
            self._adopt(self.array, len(self))
            self.buffer.flags.writeable, self.is_frozen = False, True

    def assign(self, values: Any) -> None:
        """Copy `values` into the vector's own memory."""
        self.resize(len(values))
        self.buffer[: len(values)] = values

    def reserve(self, capacity: int) -> None:
        if capacity > len(self.buffer):
            buffer = np.empty(capacity, self.dtype)
            buffer[: len(self)] = self.array
            self._adopt(buffer, len(self))

    def resize(self, size: int) -> None:
        if size > len(self.buffer):
            self.reserve(2 * size)
        self.header[SIZE] = size

    def grow(self, count: int) -> int:
        """Add `count` elements with no set value; return the index of the first."""
        first = len(self)
        self.resize(first + count)
        return first

    def append(self, value: Any) -> None:
        """Unlike other stores, this raises OverflowError in a kernel too if the value is cut."""
        index = self.grow(1)
        self.buffer[index] = value

    def new(self) -> Any:
        """Add a record with no set values, and return it."""
        index = self.grow(1)
        return self.buffer.view(np.recarray)[index]

    def int64_at(self, index: int) -> int:
        """The eight bytes that start at an element."""
        return int(self.array[index:].view(np.uint8)[:8].view(np.int64)[0])

    def prefetch(self, index: int) -> None:
        """In a kernel, start loading an element into the processor's cache."""

    def __len__(self) -> int:
        return self.header[SIZE]

    def __getitem__(self, index: int | slice | np.ndarray) -> Any:
        return self.array[index]

    def __setitem__(self, index: int | slice | np.ndarray, value: Any) -> None:
        self.array[index] = value
