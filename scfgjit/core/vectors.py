"""Defines `Vector`, the Python side of a resizable array in a struct (`structs.py`).

A vector's elements are in a NumPy buffer. Its header is four 64-bit words of the struct's memory,
which Python and kernels both read. Kernels call methods of the same names, but do not run this
Python code: `compiler/lowering.py` generates machine code for indexing, `len`, `grow`, `resize`,
`append`, `new`, `int64_at`, `prefetch` and `raise_blocks`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The words of a vector's header.
DATA = 0  # the address of the first element
SIZE = 1  # the number of elements in use
CAPACITY = 2  # the number of elements that the buffer has room for
WANTED = 3  # the size that a kernel asked for when it raised `Full`, and otherwise 0
HEADER_WORDS = 4

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS  # how many floats `raise_blocks` handles in one machine instruction


class Full(Exception):
    """A kernel asked a vector for more elements than it has room for."""


class Vector:
    """An array with a length that kernels may change, up to its capacity.

    Kernels read every integer as int64 and every float as float64. They check every index, and can
    use neither negative indices nor slices. When the length would exceed the capacity, Python code
    allocates a larger buffer. A kernel raises `Full` instead, and `workspace.py` then enlarges the
    vector and calls the kernel again.
    """

    def __init__(self, dtype: np.dtype, header: memoryview, capacity: int) -> None:
        self.dtype = dtype
        self.header = header
        self.is_frozen = False
        self._use_buffer(np.empty(capacity, dtype), 0)

    def _use_buffer(self, buffer: np.ndarray, size: int) -> None:
        """Point the header at `buffer`, of which the first `size` elements are in use."""
        if self.is_frozen:
            raise RuntimeError("a frozen vector cannot change")
        self.buffer = buffer
        self.header[DATA] = buffer.ctypes.data
        self.header[SIZE] = size
        self.header[CAPACITY] = len(buffer)

    @property
    def array(self) -> np.ndarray:
        """A NumPy view of the elements in use. It goes stale when the vector gets a new buffer."""
        return self.buffer[: self.header[SIZE]]

    def copy(self) -> np.ndarray:
        """Return a read-only copy of the elements in use."""
        return np.frombuffer(self.array.tobytes(), self.dtype)  # NumPy copies records slowly

    def bind(self, values: ArrayLike) -> None:
        """Use `values` as the elements, without a copy if they are contiguous and of this dtype.

        Raises OverflowError if an array of wider integers has a value that does not fit.
        """
        buffer = np.ascontiguousarray(values, self.dtype).reshape(-1)
        if isinstance(values, np.ndarray) and values.dtype.kind in "iu" and self.dtype.kind in "iu":
            is_narrowed = values.dtype.itemsize > self.dtype.itemsize
            if is_narrowed and not np.array_equal(buffer, values.reshape(-1)):
                raise OverflowError(f"a value does not fit {self.dtype}")
        self._use_buffer(buffer, len(buffer))

    def freeze(self) -> None:
        """Make the vector read-only in Python, and leave it no room to grow."""
        if not self.is_frozen:
            self._use_buffer(self.array, len(self))
            self.buffer.flags.writeable = False
            self.is_frozen = True

    def assign(self, values: Any) -> None:
        """Replace the elements by a copy of `values`, in the existing buffer if they fit."""
        size = len(values)
        self.resize(size)
        self.buffer[:size] = values

    def reserve(self, capacity: int) -> None:
        """Make room for at least `capacity` elements, and keep those in use."""
        if capacity > len(self.buffer):
            buffer = np.empty(capacity, self.dtype)
            buffer[: len(self)] = self.array
            self._use_buffer(buffer, len(self))

    def resize(self, size: int) -> None:
        """Set the length. Elements that this adds are not initialised."""
        if size > len(self.buffer):
            self.reserve(2 * size)
        self.header[SIZE] = size

    def grow(self, count: int) -> int:
        """Add `count` uninitialised elements, and return the index of the first."""
        first = len(self)
        self.resize(first + count)
        return first

    def append(self, value: Any) -> None:
        """Add an element at the end.

        In a kernel this raises OverflowError for an integer that does not fit the element type,
        whereas an assignment by index silently drops the high bits.
        """
        index = self.grow(1)
        self.buffer[index] = value

    def new(self) -> Any:
        """Add an uninitialised record, and return a reference through which to set its fields."""
        index = self.grow(1)
        return self.buffer.view(np.recarray)[index]

    def int64_at(self, index: int) -> int:
        """Read the eight bytes that start at an element as one int64, whatever their alignment."""
        return int(self.array[index:].view(np.uint8)[:8].view(np.int64)[0])

    def prefetch(self, index: int) -> None:
        """In a kernel, start loading an element into the processor's cache. Any index is safe."""

    def raise_blocks(self, target: int, source: int, blocks: int, addend: float) -> float:
        """Set each of some elements to the maximum of itself and another element plus `addend`.

        This is the inner loop of Viterbi parsing, for a vector of float32. It raises `blocks` times
        `BLOCK` elements from `target` on, by those from `source` on, which must not overlap them.
        It returns the least amount by which a finite sum falls short of its target's old value.
        That is negative if some element was raised, and inf if no sum is finite.
        """
        old = self.array[target : target + blocks * BLOCK]
        sums = self.array[source : source + blocks * BLOCK] + np.float32(addend)
        is_finite = sums > -np.inf
        least_loss = (old[is_finite] - sums[is_finite]).min(initial=np.inf)
        np.maximum(old, sums, out=old)
        return float(least_loss)

    def __len__(self) -> int:
        return self.header[SIZE]

    def __getitem__(self, index: int | slice | np.ndarray) -> Any:
        return self.array[index]

    def __setitem__(self, index: int | slice | np.ndarray, value: Any) -> None:
        self.array[index] = value
