"""Runs a kernel, and enlarges its vectors and runs it again whenever it runs out of room.

Kernels cannot allocate, so one that needs a longer vector raises `Full`. A kernel's *workspace* is
its first argument, a struct (the *root*), together with its *parts*: the nested structs that are
declared with `part`. Each call of the kernel is a *try*. `structs.py` declares three kinds of
vector that can be enlarged:

- a *scratch* vector is emptied before every try;
- a *growing* vector is kept between calls, and a failed try's additions are cut off again;
- a *memo* is a cache that is kept between calls, and emptied after a failed try.

After a failed try, the structs' int and float fields also go back to their earlier values. So
neither the results nor the counters in a struct depend on how large the buffers were.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.structs import Field, Struct, Use
from scfgjit.core.vectors import SIZE, WANTED, Full, Vector


def next_capacity(capacity: int, wanted: int) -> int:
    """Return the new capacity of a full vector. It grows fourfold, since retries repeat work."""
    return max(wanted, 4 * capacity, 64)


def _fill(vectors_and_values: list[tuple[Vector, float]]) -> None:
    """Fill the whole buffer of each vector with the value that is paired with it."""
    for vector, value in vectors_and_values:
        if vector.dtype.names:  # records can only be zeroed, as bytes
            vector.buffer.view(np.uint8).fill(value)
        else:
            vector.buffer.fill(value)


class _Part(NamedTuple):
    """A nested struct that belongs to the workspace."""

    struct: Struct
    is_scratch: bool  # whether all its vectors are emptied before every try


class Workspace:
    """The vectors that kernels may change in one struct, grouped by how a retry resets them."""

    def __init__(self, root: Struct) -> None:
        self.scratch: list[Vector] = []
        self.growing: list[Vector] = []
        self.memos: list[Vector] = []
        # These are reset by filling them with a value, and keep their lengths.
        self.filled_scratch: list[tuple[Vector, float]] = []
        self.filled_memos: list[tuple[Vector, float]] = []
        # The root is not stored: it owns this object, and a cycle would keep its arrays alive.
        self._parts: list[_Part] = []
        self._blocks = [root.memory]  # the memory of the root, then that of each part
        self._add_fields(root, is_scratch=False)
        self._scratch_headers = [vector.header for vector in self.scratch]

    def _add_fields(self, struct: Struct, is_scratch: bool) -> None:
        """Register a struct's vectors and parts; with `is_scratch`, all of them as scratch."""
        for name, field in struct.layout.items():
            value = getattr(struct, name)
            use = Use.SCRATCH if is_scratch else field.use
            if isinstance(value, Vector) and not value.is_frozen:
                self._add_vector(value, field, use)
            elif isinstance(value, Struct) and field.use != Use.INPUT and not value.is_frozen:
                part = _Part(value, is_scratch=use == Use.SCRATCH)
                self._parts.append(part)
                self._blocks.append(value.memory)
                self._add_fields(value, part.is_scratch)

    def _add_vector(self, vector: Vector, field: Field, use: Use) -> None:
        if field.fill is not None:
            filled = self.filled_memos if use == Use.MEMO else self.filled_scratch
            filled.append((vector, field.fill))
        elif use == Use.SCRATCH:
            self.scratch.append(vector)
        elif use == Use.GROWING:
            self.growing.append(vector)
        elif use == Use.MEMO:
            self.memos.append(vector)

    def forget(self) -> None:
        """Empty the vectors that are kept between calls, except memos that have a fill value."""
        for vector in self.growing + self.memos:
            vector.resize(0)

    def attempt(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Reset the scratch and call the kernel once. It raises `Full` if it runs out of room."""
        for header in self._scratch_headers:
            header[SIZE] = 0
        if self.filled_scratch:
            _fill(self.filled_scratch)
        return kernel(*arguments)

    def run(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Call a compiled kernel until it has enough room, and return its result."""
        while True:
            snapshots = list(map(memoryview.tobytes, self._blocks))
            try:
                return self.attempt(kernel, arguments)
            except Full:
                self._make_room(arguments[0], snapshots)

    def _make_room(self, root: Struct, snapshots: list[bytes]) -> None:
        """Undo a failed try, and enlarge the vector that was full."""
        full = self._find_full_vector(root)
        wanted = full.header[WANTED]  # read first, since rolling back resets it to 0
        self._roll_back(root, snapshots)
        max_capacity = root.largest_vector // full.dtype.itemsize
        if not 0 < wanted <= max_capacity:
            raise MemoryError from None
        full.reserve(min(next_capacity(len(full.buffer), wanted), max_capacity))

    def _find_full_vector(self, root: Struct) -> Vector:
        """Return the vector that raised `Full`. If it may not grow, raise RuntimeError."""
        for vector in self.scratch + self.growing + self.memos:
            if vector.header[WANTED]:
                return vector
        names = (name for name, vector in root.vectors() if vector.header[WANTED])
        culprit = next(names, "an input")
        raise RuntimeError(f"a kernel on a {type(root).__name__} may not grow {culprit}") from None

    def _roll_back(self, root: Struct, snapshots: list[bytes]) -> None:
        """Put back all numbers and lengths as they were before the try, and reset the memos."""
        root.restore(snapshots[0])
        for (struct, is_scratch), snapshot in zip(self._parts, snapshots[1:]):
            if is_scratch:
                # The next try empties this part, so skip any repairs that a subclass's `restore`
                # makes, such as that of `KeyTable`.
                Struct.restore(struct, snapshot)
            else:
                struct.restore(snapshot)
        for vector in self.memos:
            vector.resize(0)
        _fill(self.filled_memos)
