"""Compiled kernels on disk, a file for each. One that is damaged or cannot be written is no fault.

Numba's own cache trusts its files, and notices edits only in a kernel's own module. Here a file
starts with the hash of its content, and is named by a hash of that module and all that it imports.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from scfgjit.core.cache_folder import cache_root

_PACKAGE = Path(__file__).parent.parent.parent
_IMPORT = re.compile(rb"^from scfgjit\.([\w.]+) import", re.MULTILINE)
_HASH_BYTES = 32


@functools.cache
def _source(module: str) -> bytes:
    return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@functools.cache
def _toolchain() -> bytes:
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr((versions, processor, numba.config.BOUNDSCHECK, int(numba.config.OPT))).encode()


def kernel_file(function: Callable[..., Any]) -> Path | None:
    root = cache_root()
    if root is None or not function.__module__.startswith("scfgjit."):
        return None
    needed, digest = [function.__module__.removeprefix("scfgjit.")], hashlib.sha256(_toolchain())
    try:
        for name in needed:
            digest.update(_source(name))
            imported = dict.fromkeys(map(bytes.decode, _IMPORT.findall(_source(name))))
            needed += [other for other in imported if other not in needed]
    except OSError:  # installed without its source
        return None
    return root / "kernels" / f"{needed[0]}.{function.__name__}-{digest.hexdigest()[:16]}.nbc"


def load_kernel(function: Callable[..., Any]) -> Any:
    """Numba's result of compiling it, or None."""
    data = b""
    with contextlib.suppress(OSError):
        data = path.read_bytes() if (path := kernel_file(function)) else data
    if data[:_HASH_BYTES] != hashlib.sha256(data[_HASH_BYTES:]).digest():
        return None
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(data[_HASH_BYTES:]))


def save_kernel(function: Callable[..., Any], result: Any) -> None:
    if (path := kernel_file(function)) is None:
        return
    with global_compiler_lock:
        data = serialize.dumps(result._reduce())
    temporary = path.with_suffix(f".{os.getpid()}.partial")
    with contextlib.suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(data).digest() + data)
        temporary.replace(path)
    with contextlib.suppress(OSError):
        temporary.unlink()
