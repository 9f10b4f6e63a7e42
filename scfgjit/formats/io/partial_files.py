"""Names the files that are still being written, and removes those that killed runs have left.

`files.atomic_write` writes `PATH.PID.partial`, and renames it to `PATH` once it is complete.
"""

from __future__ import annotations

import contextlib
import os
import re


def partial_name(path: str | os.PathLike[str]) -> str:
    """Return the name under which this process writes `path` until the file is complete."""
    return f"{path}.{os.getpid()}.partial"


def _may_be_writing(process_id: int) -> bool:
    """Return whether the process is alive, so that its partial file must be left alone.

    On Windows the answer is always False.
    """
    if os.name == "nt":
        # On Windows signal 0 is Ctrl-C. No check is needed, since an open file cannot be removed.
        return False
    try:
        os.kill(process_id, 0)  # Signal 0 only tests whether the process exists.
    except OSError as error:  # A refusal means that the process is alive, but another user's.
        return not isinstance(error, ProcessLookupError)
    return True


def remove_leftovers(path: str) -> None:
    """Remove the partial files for an absolute `path` whose writers are dead."""
    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        for sibling in os.listdir(folder):
            suffix = sibling.startswith(name) and re.fullmatch(
                r"\.([0-9]{1,9})\.partial", sibling[len(name) :]
            )
            if suffix and not _may_be_writing(int(suffix[1])):
                with contextlib.suppress(OSError):
                    os.unlink(os.path.join(folder, sibling))
