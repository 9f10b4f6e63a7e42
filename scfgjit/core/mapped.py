"""Arrays that are mapped from files, and passes over them that do not fill the memory."""

from __future__ import annotations

import contextlib
import mmap
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

_BLOCK = 1 << 24
_SMALL_WRITE = 1 << 16

_largest_huge = [1 << 62]


_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_listing = threading.Lock()


def map_file(file: IO[bytes]) -> mmap.mmap:
    """Read-only. The file may be closed afterwards."""
    memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with _listing:
        _mappings.add(memory)
    return memory


@contextlib.contextmanager
def huge_pages_up_to(size: int) -> Iterator[None]:
    """Larger files get none: they are much faster, but each touch would hold megabytes."""
    _largest_huge.append(size)
    try:
        yield
    finally:
        _largest_huge.remove(size)


def may_have_huge_pages(size: int) -> bool:
    return size <= min(_largest_huge)


def ask_for_huge_pages(memory: mmap.mmap) -> None:
    if may_have_huge_pages(len(memory)):
        with contextlib.suppress(OSError, AttributeError):  # only some Linux kernels have them
            memory.madvise(mmap.MADV_HUGEPAGE)


def write_in_small_pages(file: IO[bytes], data: bytes | memoryview) -> None:
    """Linux caches a file in pieces as large as its writes, and maps a piece as a whole."""
    file.writelines(data[at : at + _SMALL_WRITE] for at in range(0, len(data), _SMALL_WRITE))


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
