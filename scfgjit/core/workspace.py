"""Runs a kernel until it has had room enough. No try can see anything of the one before it.

A kernel's workspace is its first argument, with the parts of that. Before every try the scratch
is reset. When a vector is full, every number and length goes back to what it was before the try,
so neither results nor counts of work depend on how large the buffers were.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from scfgjit.core.structs import Struct, Use
from scfgjit.core.vectors import SIZE, WANTED, Full, Vector


def next_capacity(capacity: int, wanted: int) -> int:
    return max(wanted, 4 * capacity, 64)


class Workspace:
    def __init__(self, root: Struct) -> None:
        self.emptied: list[Vector] = []
        self.filled: list[tuple[Vector, float]] = []
        self.growing: list[Vector] = []
        self._memories = [root.memory]
        # The root is left out: it owns this object, and a circle would keep its arrays alive.
        self._parts: list[tuple[Struct, bool]] = []
        self._gather(root, False)

    def _gather(self, struct: Struct, all_scratch: bool) -> None:
        for name, field in struct.layout.items():
            value = getattr(struct, name)
            if isinstance(value, Vector) and not value.is_frozen:
                if field.fill is not None:
                    self.filled.append((value, field.fill))
                elif all_scratch or field.use == Use.SCRATCH:
                    self.emptied.append(value)
                elif field.use == Use.GROWING:
                    self.growing.append(value)
            elif isinstance(value, Struct) and field.use != Use.INPUT and not value.is_frozen:
                is_scratch = all_scratch or field.use == Use.SCRATCH
                self._parts.append((value, is_scratch))
                self._memories.append(value.memory)
                self._gather(value, is_scratch)

    def attempt(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        for emptied in self.emptied:
            emptied.header[SIZE] = 0
        for filled, value in self.filled:
            (filled.buffer if value else filled.buffer.view(np.uint8)).fill(value)
        return kernel(*arguments)

    def run(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        while True:
            before = list(map(bytes, self._memories))
            try:
                return self.attempt(kernel, arguments)
            except Full:
                self._make_room(arguments[0], before)

    def _make_room(self, root: Struct, before: list[bytes]) -> None:
        short = next((own for own in self.emptied + self.growing if own.header[WANTED]), None)
        if short is None:
            name = next((name for name, own in root.vectors() if own.header[WANTED]), "an input")
            raise RuntimeError(f"a kernel on a {type(root).__name__} may not grow {name}") from None
        wanted, most = short.header[WANTED], root.largest_vector // short.dtype.itemsize
        for (struct, is_scratch), memory in zip([(root, False), *self._parts], before):
            (Struct if is_scratch else type(struct)).restore(struct, memory)
        if not 0 < wanted <= most:
            raise MemoryError from None
        short.reserve(min(next_capacity(len(short.buffer), wanted), most))
