"""Temporary folders for a cluster, whose workers may run as another user."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path


@contextlib.contextmanager
def scratch_folder(parent: str | os.PathLike[str]) -> Iterator[Path]:
    """As open as the umask makes any new folder; those of `tempfile` are always private."""
    folder = Path(parent, f"scfgjit-{uuid.uuid4().hex[:12]}").absolute()
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # Windows keeps what a worker still maps


def hand_over(paths: Iterable[Path]) -> None:
    """Make a worker's files as open as their folder, whatever the worker's own umask."""
    for path in paths:
        with contextlib.suppress(OSError):  # some network file systems have no modes
            path.chmod(path.parent.stat().st_mode & 0o666)
