"""Arrays that are mapped from files, and passes over them that do not fill the memory."""

from __future__ import annotations

import mmap
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

_BLOCK = 1 << 24


_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_listing = threading.Lock()


def map_file(file: IO[bytes]) -> mmap.mmap:
    """Read-only. The file may be closed afterwards."""
    memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with _listing:
        _mappings.add(memory)
    return memory


def mapped_bytes(file: IO[bytes]) -> np.ndarray:
    """What has been written to a file."""
    file.flush()
    return np.frombuffer(map_file(file), np.uint8)


def _release(memory: object) -> None:
    if isinstance(memory, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        memory.madvise(mmap.MADV_DONTNEED)


def release(array: np.ndarray) -> None:
    """Stop holding the pages of the file that an array is mapped from, if it is."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    _release(owner)


def release_all() -> None:
    """Safe while other threads read: they get the pages again from the system's cache."""
    with _listing:
        mappings = list(_mappings)
    for memory in mappings:
        _release(memory)


def blocks(array: np.ndarray) -> Iterator[memoryview]:
    """An array's bytes."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    for start in range(0, len(data), _BLOCK):
        yield data[start : start + _BLOCK].data
        if not data.flags.writeable:  # releasing a private mapping would undo its changes
            release(data)
