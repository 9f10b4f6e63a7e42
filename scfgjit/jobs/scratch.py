"""Makes temporary folders and files usable by a cluster, whose workers may run as another user."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

_READ_WRITE_BITS = 0o666


@contextlib.contextmanager
def scratch_folder(parent: str | os.PathLike[str]) -> Iterator[Path]:
    """Create a temporary folder in `parent`, yield its absolute path, and remove it afterwards.

    Its permissions follow the user's umask, whereas a folder from `tempfile` is always private.
    """
    folder = Path(parent, f"scfgjit-{uuid.uuid4().hex[:12]}").absolute()
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # Windows cannot delete a file that is mapped


def copy_folder_permissions(paths: Iterable[Path]) -> None:
    """Give files the read and write permissions of their folder.

    A worker calls this on the files that it wrote, so that its umask does not lock the user out.
    """
    for path in paths:
        with contextlib.suppress(OSError):  # some network file systems have no permissions
            path.chmod(path.parent.stat().st_mode & _READ_WRITE_BITS)
