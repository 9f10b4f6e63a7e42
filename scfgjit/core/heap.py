"""A binary max-heap for use inside kernels: it pops the element with the highest priority first."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.structs import Struct, record, scratch


class Heap(Struct):
    """A priority queue of integer payloads, which are usually indices into another vector."""

    # The root is at index 0, and the children of index i are at 2i + 1 and 2i + 2. The capacity is
    # only the initial one. As a scratch vector, the heap is emptied whenever Python calls a kernel
    # on the struct that it is a part of.
    entries = scratch(record(priority=np.float64, payload=np.int64), capacity=1 << 16)


@inline
def _sift_up(heap: Heap, hole: int, priority: float, payload: int) -> None:
    """Store an element at the vacant index `hole`, or higher up if it outranks its ancestors."""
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
    _sift_up(heap, heap.entries.grow(1), priority, payload)  # `grow` returns the new index


@inline
def pop(heap: Heap) -> int:
    """Remove the element with the highest priority and return its payload.

    The heap must not be empty. The hole at the root first sinks to the bottom, and the last element
    then rises from there. Sinking takes one comparison of priorities per level, whose result is
    added to the index and not branched on, since the processor would often mispredict it.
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
