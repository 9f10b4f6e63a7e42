"""Chooses the folder in which compiled kernels are kept between runs.

The cache never lives in the installation, which may be read-only. Its files are loaded as code,
so this module creates folders that only the current user can write to.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_WRITABLE_BY_OTHERS = 0o022  # the permission bits that let the group or anyone else write


def _preferred_folders() -> Iterator[Path]:
    """Yield the places for the cache, in the order that docs/usage.md gives."""
    if chosen := os.environ.get("SCFGJIT_CACHE_DIR"):
        yield Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if parent := os.environ.get(variable):
            yield Path(parent, "scfgjit")
    yield Path(os.path.expanduser("~/.cache/scfgjit"))


def _is_private(folder: Path) -> bool:
    """Return whether only this user can write to a folder. On Windows, assume so."""
    status = folder.lstat()
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & _WRITABLE_BY_OTHERS


@functools.cache
def cache_root() -> Path | None:
    """Create and return the first usable cache folder. If there is none, warn and return None."""
    for folder in _preferred_folders():
        with contextlib.suppress(OSError):
            if folder.parts[:1] != ("~",):  # the tilde stays if the user has no home folder
                folder.mkdir(0o700, parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    with contextlib.suppress(OSError):
        user_id = os.getuid() if hasattr(os, "getuid") else ""
        folder = Path(tempfile.gettempdir(), f"scfgjit-{user_id}")
        folder.mkdir(0o700, exist_ok=True)
        if _is_private(folder):  # another user may have made it first
            return folder
    logging.getLogger("scfgjit").warning(
        "no writable cache folder, so every run compiles its kernels; set SCFGJIT_CACHE_DIR"
    )
    return None
