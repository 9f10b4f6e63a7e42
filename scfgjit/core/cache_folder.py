"""Where compiled kernels are kept between runs.

The cache never lives in the installation, which may be read-only, and only its owner may write
to it, since it is loaded as code.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import tempfile
from pathlib import Path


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
