"""Compiles kernels into the cache on disk, with lock files so that processes share the work.

The unit of work is an *entry*, a kernel that Python calls, named by its module and function. This
module serves both the process that needs an entry (`dispatch.py`) and the background processes that
compile ahead for it (`helpers.py`). The locks only save time: two processes that compile the same
entry write the same file.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from scfgjit.core.compiler.cache import is_cached, kernel_file, save_kernel
from scfgjit.core.compiler.loader import LLVM_LOCK, ObjectCode


@contextlib.contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Hold a lock file during the block, if no other process does; yield whether it was free.

    Raises OSError where files cannot be locked. The lock of a process that dies is released.
    """
    import filelock  # imported here, so that a run that compiles nothing does not pay for it

    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        pass
    except NotImplementedError as error:  # older versions report a missing `flock` this way
        raise OSError(str(error)) from None
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            with contextlib.suppress(OSError):
                path.unlink()  # otherwise the cache would keep a lock file for every kernel
            with contextlib.suppress(OSError):
                lock.release()


@contextlib.contextmanager
def claim(name: str) -> Iterator[bool]:
    """Reserve an entry for this process to compile; yield False if another has reserved it.

    Where there is no cache or no locking, every claim succeeds.
    """
    path = kernel_file(name)
    with contextlib.ExitStack() as stack:
        is_free = True
        if path is not None:
            with contextlib.suppress(OSError):
                is_free = stack.enter_context(try_lock(path.with_suffix(".lock")))
        yield is_free


def compile_and_save(name: str, function: Callable[..., Any]) -> ObjectCode:
    """Compile an entry's Python function, store the code under `name`, and return the code."""
    with LLVM_LOCK:
        from scfgjit.core.compiler.pipeline import compile_entry  # this imports Numba

        code = compile_entry(function)
    save_kernel(name, code)
    return code


def compile_if_free(name: str) -> bool:
    """Compile an entry into the cache; return False if it is cached or reserved already."""
    with claim(name) as is_free:
        if not is_free or is_cached(name):
            return False
        module_name, _, function_name = name.rpartition(".")
        entry = getattr(importlib.import_module(module_name), function_name, None)
        if entry is not None:  # a stale name in `jobs/kernels.py` must not stop a user's command
            compile_and_save(name, entry.__wrapped__)
        return True
