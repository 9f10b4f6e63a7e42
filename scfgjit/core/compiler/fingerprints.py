"""Computes a hash of everything that a module's compiled kernels depend on.

The hash, or fingerprint, is part of the name of each file in the kernel cache (`cache.py`), so an
edit or an upgrade makes the old file unreachable. A kernel's machine code contains the kernels,
struct layouts and constants that it uses from other modules. The fingerprint therefore covers
the source of the module, of every module of this package that it imports directly or indirectly,
and the toolchain.

Fingerprints are computed at every start, so imports are found by regular expressions, not by
parsing. Only unindented imports count. An import inside a function or under `TYPE_CHECKING`
binds no global name that a kernel could use, and following such imports would make each kernel
depend on most of the package.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import llvmlite
from llvmlite import binding

from scfgjit.core.compiler.loader import LLVM_LOCK

PACKAGE = "scfgjit"
_PACKAGE_PARENT = Path(__file__).parents[3]  # the folder that holds the package

# Matches `from ORIGIN import NAMES` and `import NAMES`. The names are either in parentheses, where
# a comment may contain a parenthesis, or on one line, which a backslash may continue.
_IMPORT = re.compile(
    r"""
    ^(?: from \s+ (?P<origin> (?:scfgjit\b|\.) [\w.]* ) [\s\\]+ )? import \b [ \t]*
    (?P<names> \( (?: [^)\#] | \#.*$ )* \) | (?: \\\r?\n | [^\#\n] )+ )
    """,
    re.MULTILINE | re.VERBOSE,
)
_COMMENT_OR_ALIAS = re.compile(r"#.*|\bas\s+\w+")
_DOTTED_NAME = re.compile(r"[\w.]+")

# The environment variables, without their prefix `NUMBA_`, that change the generated code.
_NUMBA_SETTINGS = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "ENABLE_AVX", "LOOP_VECTORIZE", "OPT")


class _Source(NamedTuple):
    """The source file of a module, which is `__init__.py` for a package."""

    data: bytes
    is_package: bool


@functools.cache
def _read_source(module: str) -> _Source:
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    if path.is_dir():
        return _Source((path / "__init__.py").read_bytes(), is_package=True)
    return _Source(path.with_suffix(".py").read_bytes(), is_package=False)


def _has_source(module: str) -> bool:
    try:
        _read_source(module)
    except FileNotFoundError:
        return False
    return True


def _modules_of_statement(origin: str, names: str, importer_package: str) -> Iterator[str]:
    """Yield the modules of this package that one import statement gives access to.

    `origin` is empty for a plain `import`. A relative origin starts from `importer_package`.
    """
    imported_names = _DOTTED_NAME.findall(_COMMENT_OR_ALIAS.sub("", names))
    if not origin:
        for name in imported_names:
            if name.partition(".")[0] == PACKAGE:
                while name:  # `import a.b.c` also gives access to `a.b` and `a`
                    yield name
                    name = name.rpartition(".")[0]
        return
    origin = importlib.util.resolve_name(origin, importer_package)
    yield origin
    if _read_source(origin).is_package:
        # Each name is either a submodule or something that `__init__.py` defines.
        yield from filter(_has_source, (f"{origin}.{name}" for name in imported_names))


@functools.cache
def _direct_imports(module: str) -> list[str]:
    """Return the modules of this package that `module` imports at its top level."""
    source = _read_source(module)
    package = module if source.is_package else module.rpartition(".")[0]
    return [
        imported
        for origin, names in _IMPORT.findall(source.data.decode(errors="replace"))
        for imported in _modules_of_statement(origin, names, package)
    ]


def covered_modules(module: str) -> list[str]:
    """Return `module` and all modules of this package that it imports, directly or indirectly."""
    modules, seen = [module], {module}
    for importer in modules:  # the list grows while it is walked
        for imported in _direct_imports(importer):
            if imported not in seen:
                seen.add(imported)
                modules.append(imported)
    return modules


@functools.cache
def _toolchain_digest() -> bytes:
    """Hash what generates the code: Python, Numba, LLVM, this compiler, and the processor type."""
    numba = importlib.util.find_spec("numba")  # importing Numba to ask for its version is slow
    numba_version_file = Path(numba and numba.origin or "").with_name("_version.py")
    sources = [numba_version_file, *sorted(Path(__file__).parent.glob("*.py"))]
    with LLVM_LOCK:
        processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell the features on every system
            processor.append(binding.get_host_cpu_features().flatten())
    settings = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]
    description = repr((sys.version, llvmlite.__version__, processor, settings)).encode()
    return hashlib.sha256(b"".join([description, *map(Path.read_bytes, sources)])).digest()


@functools.cache
def fingerprint(module: str) -> str:
    """Return 16 hex digits that change whenever the machine code of a module's kernels may change.

    `module` is a full dotted name. Raises OSError if a source file cannot be read.
    """
    digest = hashlib.sha256(_toolchain_digest())
    for name in covered_modules(module):
        digest.update(_read_source(name).data)
    return digest.hexdigest()[:16]
