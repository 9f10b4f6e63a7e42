"""Where compiled kernels are kept between runs.

Numba notices edits only in a kernel's own file, so each folder here is named by a hash of
that file and of all of ours that it imports. The cache never lives in the installation,
which may be read-only, and only its owner may write to it, since Numba loads it as code.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import re
import tempfile
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from scfgjit\.([\w.]+) import", re.MULTILINE)


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


@functools.cache
def cache_root() -> Path | None:
    """The first usable folder of those that docs/usage.md lists."""
    chosen = [os.environ.get("SCFGJIT_CACHE_DIR")]
    for shared in (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME")):
        chosen.append(shared and os.path.join(shared, "scfgjit"))
    chosen.append(os.path.expanduser("~/.cache/scfgjit"))
    for folder in map(Path, filter(None, chosen)):
        with contextlib.suppress(OSError):
            if folder.parts[0] != "~":
                folder.mkdir(0o700, parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"scfgjit-{getattr(os, 'getuid', str)()}")
        folder.mkdir(0o700, exist_ok=True)
        if _is_private(folder):
            return folder
    logging.getLogger("scfgjit").warning(
        "no writable cache folder, so every run compiles its kernels; set SCFGJIT_CACHE_DIR"
    )
    return None


@functools.cache
def _source(module: str) -> bytes:
    return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


def kernel_folder(module: str) -> Path | None:
    """The folder for the kernels of one of our modules."""
    root = cache_root()
    if root is None or not module.startswith("scfgjit."):
        return None
    needed = [module.removeprefix("scfgjit.")]
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for name in needed:
        digest.update(_source(name))
        for imported in map(bytes.decode, _IMPORT.findall(_source(name))):
            if imported not in needed:
                needed.append(imported)
    return root / "kernels" / digest.hexdigest()[:16]
