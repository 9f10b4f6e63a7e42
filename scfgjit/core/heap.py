"""A binary max-heap for use inside kernels: it pops the entry with the highest priority first."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.structs import Struct, record, scratch


class Heap(Struct):
    """A priority queue of integer payloads, which are usually indices into another vector."""

    # The root is entry 0, and the children of entry i are 2i + 1 and 2i + 2.
    entries = scratch(record(priority=np.float64, payload=np.int64), 1 << 16)


@inline
def _sift_up(heap: Heap, hole: int, priority: float, payload: int) -> None:
    """Store an entry at the vacant index `hole`, or above it if its parents have lower priority."""
    entries = heap.entries
    vacant = entries[hole]  # a record is a pointer, so writing to it changes the heap
    while hole > 0:
        hole = (hole - 1) >> 1
        parent = entries[hole]
        if parent.priority >= priority:
            break
        vacant.priority = parent.priority
        vacant.payload = parent.payload
        vacant = parent
    vacant.priority = priority
    vacant.payload = payload


@inline
def push(heap: Heap, priority: float, payload: int) -> None:
    """Add a payload to the heap with the given priority."""
    _sift_up(heap, heap.entries.grow(1), priority, payload)


@inline
def pop(heap: Heap) -> int:
    """Remove the entry with the highest priority and return its payload.

    The heap must not be empty. The hole at the root sinks to a leaf before the last entry fills
    it, which takes one comparison per level and no branch that the processor could mispredict.
    """
    entries = heap.entries
    last = len(entries) - 1
    payload = entries[0].payload
    hole = 0
    while 2 * hole + 2 <= last:
        child = 2 * hole + 1
        child += entries[child + 1].priority > entries[child].priority  # take the higher child
        entries[hole].priority = entries[child].priority
        entries[hole].payload = entries[child].payload
        hole = child
    _sift_up(heap, hole, entries[last].priority, entries[last].payload)
    entries.resize(last)
    return payload
