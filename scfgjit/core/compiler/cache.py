"""Stores compiled kernels on disk, and loads them again.

There is one file for each *entry*, a kernel that Python calls. Here an entry is known by its full
name, such as `scfgjit.search.kbest.read_list`. A file that is damaged or cannot be written is
never an error: the entry is compiled again.

Numba's cache is not used, since it does not check its files for damage, and notices edits only in
the module that defines a kernel. Here a file starts with the SHA-256 of the pickled `ObjectCode`
that follows, and its name contains a hash of all the source that the entry depends on
(`fingerprints.py`).
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.compiler.fingerprints import PACKAGE, fingerprint
from scfgjit.core.compiler.loader import ObjectCode

_CHECKSUM_BYTES = 32


def entry_name(function: Callable[..., Any]) -> str:
    """Return the full name under which an entry is cached."""
    return f"{function.__module__}.{function.__name__}"


@functools.cache
def _warn_once(message: str) -> None:
    logging.getLogger("scfgjit").warning(message)


def kernel_file(name: str) -> Path | None:
    """Return the path of an entry's file in the cache, whether or not the file exists.

    Returns None if the entry cannot be cached: there is no cache folder, the entry is defined
    outside this package, or a source file is missing.
    """
    root = cache_root()
    package, _, name_in_package = name.partition(".")
    if root is None or package != PACKAGE:
        return None
    try:
        version = fingerprint(name.rpartition(".")[0])
    except OSError as error:  # for example, the package was installed without its source
        _warn_once(f"cannot read {error.filename}, so every run compiles the kernels that need it")
        return None
    return root / "kernels" / f"{name_in_package}-{version}.nbc"


def is_cached(name: str) -> bool:
    """Return whether an entry has a file in the cache. The content is not checked."""
    path = kernel_file(name)
    return path is not None and os.path.exists(path)


def load_kernel(name: str) -> ObjectCode | None:
    """Return an entry's code from the cache, or None if its file is missing or damaged."""
    path = kernel_file(name)
    if path is None:
        return None
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, pickled = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
    if checksum != hashlib.sha256(pickled).digest():
        return None
    return ObjectCode(*pickle.loads(pickled))


def save_kernel(name: str, code: ObjectCode) -> None:
    """Write an entry's code to the cache, if possible. Readers never see a partial file."""
    path = kernel_file(name)
    if path is None:
        return
    pickled = pickle.dumps(tuple(code))
    temporary = path.with_suffix(f".{os.getpid()}.partial")
    with contextlib.suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(pickled).digest() + pickled)
        temporary.replace(path)
    with contextlib.suppress(OSError):  # the temporary file remains only after a failure above
        temporary.unlink()
