"""The names of files that are still being written, and what killed runs leave of them."""

from __future__ import annotations

import contextlib
import os
import re


def partial_name(path: str | os.PathLike[str]) -> str:
    return f"{path}.{os.getpid()}.partial"


def _may_be_writing(process: int) -> bool:
    if os.name == "nt":  # there signal 0 is Ctrl-C, and a file that is open cannot be removed
        return False
    try:
        os.kill(process, 0)
    except OSError as error:  # another user's process is alive too
        return not isinstance(error, ProcessLookupError)
    return True


def remove_leftovers(path: str) -> None:
    """Remove the partial files for an absolute `path` whose writers are dead."""
    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        for other in os.listdir(folder):
            found = other.startswith(name) and re.fullmatch(
                r"\.([0-9]{1,9})\.partial", other[len(name) :]
            )
            if found and not _may_be_writing(int(found[1])):
                with contextlib.suppress(OSError):
                    os.unlink(os.path.join(folder, other))
