"""Locks in the cache, by which processes avoid compiling the same entry. They only save time."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def lock(path: Path) -> BinaryIO | None:
    """None if another holds it. Closing the file releases it, and so does the process's death."""
    if sys.platform == "win32":
        raise OSError("no flock")
    import fcntl

    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        stack.pop_all()
        return file


@contextlib.contextmanager
def claim(kernel_file: Path | None) -> Iterator[bool]:
    """False if another process is compiling it. Where nothing can be locked, nobody is."""
    held, is_free = None, True
    if kernel_file is not None:
        with contextlib.suppress(OSError):
            held = lock(kernel_file.with_suffix(".lock"))
            is_free = held is not None
    try:
        yield is_free
    finally:
        if held is not None:
            with held, contextlib.suppress(OSError):
                Path(held.name).unlink()
