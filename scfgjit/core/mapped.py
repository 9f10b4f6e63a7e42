"""Maps files into memory, and limits how much of them stays resident.

Large models and training data are NumPy arrays over mapped files. Every page that has been touched
counts towards the memory of the process. *Releasing* a mapping drops its pages from that count; the
arrays stay valid, and a later access reads the page again. `jobs/memory.py` releases all mappings
when a command gets close to its budget.
"""

from __future__ import annotations

import contextlib
import mmap
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

_BLOCK_BYTES = 1 << 24  # the size of the blocks that `byte_blocks` yields
_SMALL_WRITE_BYTES = 1 << 16  # the size of each write of `write_in_small_pages`

# The size limit of each active `huge_pages_up_to`, after one that means no limit. A file may get
# huge pages only if it is within the smallest limit.
_huge_page_limits = [1 << 62]

_live_mappings: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_live_mappings_lock = threading.Lock()


def map_file(file: IO[bytes]) -> mmap.mmap:
    """Map a whole file read-only. The file may be closed afterwards."""
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with _live_mappings_lock:
        _live_mappings.add(mapping)
    return mapping


@contextlib.contextmanager
def huge_pages_up_to(size: int) -> Iterator[None]:
    """Within the `with` block, allow huge pages only for files of at most `size` bytes.

    Huge pages make random access much faster, but each touch makes megabytes resident.
    """
    _huge_page_limits.append(size)
    try:
        yield
    finally:
        _huge_page_limits.remove(size)


def may_have_huge_pages(size: int) -> bool:
    """Return whether a file of `size` bytes is within the current limit for huge pages."""
    return size <= min(_huge_page_limits)


def ask_for_huge_pages(mapping: mmap.mmap) -> None:
    """Advise the system to back a mapping with huge pages, if it is within the size limit."""
    if may_have_huge_pages(len(mapping)):
        with contextlib.suppress(OSError, AttributeError):  # only some Linux kernels have them
            mapping.madvise(mmap.MADV_HUGEPAGE)


def write_in_small_pages(file: IO[bytes], data: bytes | memoryview) -> None:
    """Write data in small pieces, so that a later mapping of the file takes less memory.

    Linux caches a file in pieces as large as the writes that made it, and touching one byte of a
    piece makes all of that piece resident.
    """
    starts = range(0, len(data), _SMALL_WRITE_BYTES)
    file.writelines(data[start : start + _SMALL_WRITE_BYTES] for start in starts)


def mapped_bytes(file: IO[bytes]) -> np.ndarray:
    """Flush a file, and return its content as a read-only array of bytes that is mapped from it."""
    file.flush()
    return np.frombuffer(map_file(file), np.uint8)


def _release_if_mapping(buffer: object) -> None:
    if isinstance(buffer, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        buffer.madvise(mmap.MADV_DONTNEED)


def release_pages(array: np.ndarray) -> None:
    """Release the pages of the whole file that an array is mapped from, if it is mapped."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):  # follow the views down to the real buffer
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    _release_if_mapping(owner)


def release_all_pages() -> None:
    """Release the pages of every file that `map_file` has mapped.

    This is safe while other threads read: they get the pages again from the system's cache.
    """
    with _live_mappings_lock:
        mappings = list(_live_mappings)
    for mapping in mappings:
        _release_if_mapping(mapping)


def byte_blocks(array: np.ndarray) -> Iterator[memoryview]:
    """Yield an array's bytes in blocks. A mapped array's pages are released after each block."""
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    for start in range(0, len(data), _BLOCK_BYTES):
        yield data[start : start + _BLOCK_BYTES].data
        if not data.flags.writeable:  # releasing a writable mapping could discard changes to it
            release_pages(data)
