"""Arrays that are mapped from files, and passes over them that do not fill the memory."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

_BLOCK = 1 << 24


def mapped_bytes(file: IO[bytes]) -> np.ndarray:
    """What has been written to a file. The file may be closed afterwards."""
    file.flush()
    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


def release(array: np.ndarray) -> None:
    """Stop holding the pages of the file that an array is mapped from, if it is."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def blocks(array: np.ndarray) -> Iterator[memoryview]:
    """An array's bytes."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    for start in range(0, len(data), _BLOCK):
        yield data[start : start + _BLOCK].data
        if not data.flags.writeable:  # releasing a private mapping would undo its changes
            release(data)
