"""A binary heap that pops the highest priority first."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.structs import Struct, record, scratch


class Heap(Struct):
    entries = scratch(record(priority=np.float64, payload=np.int64), 1 << 16)


@inline
def _settle(heap: Heap, hole: int, priority: float, payload: int) -> None:
    entries = heap.entries
    place = entries[hole]
    while hole > 0:
        hole = (hole - 1) >> 1
        parent = entries[hole]
        if parent.priority >= priority:
            break
        place.priority = parent.priority
        place.payload = parent.payload
        place = parent
    place.priority = priority
    place.payload = payload


@inline
def push(heap: Heap, priority: float, payload: int) -> None:
    _settle(heap, heap.entries.grow(1), priority, payload)


@inline
def pop(heap: Heap) -> int:
    """Remove the top entry and return its payload.

    The hole sinks to a leaf before the last entry fills it, which takes one comparison per
    level and no branch that the processor could mispredict.
    """
    entries = heap.entries
    size = len(entries) - 1
    payload = entries[0].payload
    hole = 0
    while 2 * hole + 2 <= size:
        child = 2 * hole + 1
        child += entries[child + 1].priority > entries[child].priority
        entries[hole].priority = entries[child].priority
        entries[hole].payload = entries[child].payload
        hole = child
    _settle(heap, hole, entries[size].priority, entries[size].payload)
    entries.resize(size)
    return payload
