"""Processes that fill the cache on the other cores, with entries that will be needed soon.

Nothing depends on them: whatever they have not done, the process that started them compiles.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from scfgjit.core.compiler.claims import lock
from scfgjit.core.compiler.filling import compile_if_free

# A fresh interpreter, since `multiprocessing` would run the user's script again.
_PROGRAM = "from scfgjit.core.compiler.helpers import serve; serve()"


def start_helpers(root: Path, names: Sequence[str], count: int) -> None:
    """Each holds a numbered seat in the cache, so all users of that cache share `count` of them."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # not if embedded
    if not is_python or getattr(sys, "frozen", False):
        return
    paths = os.pathsep.join(map(str, sys.path))
    settings = {"PYTHONPATH": paths, "SCFGJIT_CACHE_DIR": str(root), "OPENBLAS_NUM_THREADS": "1"}
    for number in range(min(count, len(names))):
        with contextlib.suppress(OSError, RuntimeError):  # no locks, processes or threads left
            if (seat := lock(root / f"helper-{number}.lock")) is None:
                continue
            with seat:
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM, *names],
                    env=os.environ | settings,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[seat.fileno()],
                )
            threading.Thread(target=_reap, args=(helper,), daemon=True).start()


def _reap(helper: subprocess.Popen[bytes]) -> None:
    helper.wait()
    if helper.stdin is not None:
        helper.stdin.close()


def _leave_with_parent() -> None:
    os.read(0, 1)  # returns when the pipe's other end is gone
    os._exit(0)


def serve() -> None:
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    for name in sys.argv[1:]:
        compile_if_free(name)
    os._exit(0)
