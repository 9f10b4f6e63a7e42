"""Compiled kernels on disk, a file for each. One that is damaged or cannot be written is no fault.

Numba's own cache trusts its files, and notices edits only in a kernel's own module. Here a file
starts with the hash of its content, and is named by a hash of that module and all that it imports.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import re
import sys
from pathlib import Path

import llvmlite
from llvmlite import binding

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.compiler.loader import ObjectCode

_PACKAGE = Path(__file__).parent.parent.parent
_IMPORT = re.compile(rb"^from scfgjit\.([\w.]+) import", re.MULTILINE)
_HASH_BYTES = 32
_SETTINGS = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "ENABLE_AVX", "LOOP_VECTORIZE", "OPT")


@functools.cache
def _source(module: str) -> bytes:
    return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@functools.cache
def _toolchain() -> bytes:
    numba = importlib.util.find_spec("numba")  # importing it is slow
    sources = [Path(numba and numba.origin or "").with_name("_version.py")]
    sources += sorted(Path(__file__).parent.glob("*.py"))
    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
        processor.append(binding.get_host_cpu_features().flatten())
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    described = repr((sys.version, llvmlite.__version__, processor, settings)).encode()
    return hashlib.sha256(b"".join([described, *map(Path.read_bytes, sources)])).digest()


@functools.cache
def _imports(module: str) -> list[str]:
    return list(dict.fromkeys(map(bytes.decode, _IMPORT.findall(_source(module)))))


@functools.cache
def _fingerprint(module: str) -> str:
    needed, digest = [module], hashlib.sha256(_toolchain())
    for name in needed:
        digest.update(_source(name))
        needed += [other for other in _imports(name) if other not in needed]
    return digest.hexdigest()[:16]


def kernel_file(name: str) -> Path | None:
    """`name` is an entry's module and its own name, joined by a dot."""
    root = cache_root()
    if root is None or not name.startswith("scfgjit."):
        return None
    name = name.removeprefix("scfgjit.")
    try:
        return root / "kernels" / f"{name}-{_fingerprint(name.rpartition('.')[0])}.nbc"
    except OSError:  # installed without its source
        return None


def is_cached(name: str) -> bool:
    return (path := kernel_file(name)) is not None and os.path.exists(path)


def load_kernel(name: str) -> ObjectCode | None:
    data = b""
    with contextlib.suppress(OSError):
        data = path.read_bytes() if (path := kernel_file(name)) else data
    if data[:_HASH_BYTES] != hashlib.sha256(data[_HASH_BYTES:]).digest():
        return None
    return ObjectCode(*pickle.loads(data[_HASH_BYTES:]))


def save_kernel(name: str, code: ObjectCode) -> None:
    if (path := kernel_file(name)) is None:
        return
    data = pickle.dumps(tuple(code))
    temporary = path.with_suffix(f".{os.getpid()}.partial")
    with contextlib.suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(data).digest() + data)
        temporary.replace(path)
    with contextlib.suppress(OSError):
        temporary.unlink()
