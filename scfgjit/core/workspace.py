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


def _fill(vectors: list[tuple[Vector, float]]) -> None:
    for filled, value in vectors:
        (filled.buffer if value else filled.buffer.view(np.uint8)).fill(value)


class Workspace:
    def __init__(self, root: Struct) -> None:
        self.emptied: list[Vector] = []
        self.filled: list[tuple[Vector, float]] = []
        self.growing: list[Vector] = []
        self.memos: list[Vector] = []
        self.filled_memos: list[tuple[Vector, float]] = []  # memos that keep their length
        self._memories = [root.memory]
        # The root is left out: it owns this object, and a circle would keep its arrays alive.
        self._parts: list[tuple[Struct, bool]] = []
        self._gather(root, None)

    def _gather(self, struct: Struct, use_of_all: Use | None) -> None:
        lists = {Use.SCRATCH: self.emptied, Use.GROWING: self.growing, Use.MEMO: self.memos}
        for name, field in struct.layout.items():
            value, use = getattr(struct, name), use_of_all or field.use
            if isinstance(value, Vector) and not value.is_frozen:
                if field.fill is not None:
                    (self.filled_memos if use == Use.MEMO else self.filled).append(
                        (value, field.fill)
                    )
                elif use in lists:
                    lists[use].append(value)
            elif isinstance(value, Struct) and field.use != Use.INPUT and not value.is_frozen:
                self._parts.append((value, use != Use.PART))
                self._memories.append(value.memory)
                self._gather(value, None if use == Use.PART else use)

    def forget(self) -> None:
        """Empty all that was kept between calls."""
        for kept in self.growing + self.memos:
            kept.resize(0)

    def attempt(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        for emptied in self.emptied:
            emptied.header[SIZE] = 0
        _fill(self.filled)
        return kernel(*arguments)

    def run(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        while True:
            before = list(map(bytes, self._memories))
            try:
                return self.attempt(kernel, arguments)
            except Full:
                self._make_room(arguments[0], before)

    def _make_room(self, root: Struct, before: list[bytes]) -> None:
        vectors = self.emptied + self.growing + self.memos
        short = next((own for own in vectors if own.header[WANTED]), None)
        if short is None:
            name = next((name for name, own in root.vectors() if own.header[WANTED]), "an input")
            raise RuntimeError(f"a kernel on a {type(root).__name__} may not grow {name}") from None
        wanted, most = short.header[WANTED], root.largest_vector // short.dtype.itemsize
        for (struct, is_lost), memory in zip([(root, False), *self._parts], before):
            (Struct if is_lost else type(struct)).restore(struct, memory)
        for memo in self.memos:
            memo.resize(0)
        _fill(self.filled_memos)
        if not 0 < wanted <= most:
            raise MemoryError from None
        short.reserve(min(next_capacity(len(short.buffer), wanted), most))
