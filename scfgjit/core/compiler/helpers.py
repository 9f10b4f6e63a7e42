"""Starts background processes that use spare cores to compile kernels before they are needed.

Such a process is called a *helper*. It gets from `forecast.py` a list of *entries* (kernels that
Python calls), and compiles into the cache those that no other process is compiling. Nothing depends
on the helpers: the process that started them compiles whatever they have not finished.

Each helper holds a *seat*, a numbered lock file in the cache folder. This bounds the total number
of helpers, however many commands use the cache at once.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from scfgjit.core.compiler.filling import compile_if_free, try_lock

# A helper is a fresh interpreter, since `multiprocessing` would run the user's script again.
_PROGRAM = "from scfgjit.core.compiler.helpers import run_helper; run_helper()"


def _can_start_helpers() -> bool:
    if sys.platform == "win32":  # on Windows, a thread that waits on stdin can block imports
        return False
    # In an embedded or frozen Python, `sys.executable` is some other program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False)


def start_helpers(cache_folder: Path, names: Sequence[str], seat_count: int) -> None:
    """Start a helper for each free seat. Each helper works through all of `names`, in order."""
    if not _can_start_helpers():
        return
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "SCFGJIT_CACHE_DIR": str(cache_folder),
        "OPENBLAS_NUM_THREADS": "1",
    }
    for number in range(min(seat_count, len(names))):
        seat = cache_folder / f"helper-{number}.lock"
        with contextlib.suppress(OSError, RuntimeError):  # no locks, processes or threads left
            # This check only avoids starting a helper in vain. The lock is released at once, and
            # the helper takes it again.
            with try_lock(seat) as is_free:
                if not is_free:
                    continue
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, str(seat), *names],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            threading.Thread(target=_reap, args=(helper,), daemon=True).start()


def _reap(helper: subprocess.Popen[bytes]) -> None:
    """Wait for a helper to end, so that it leaves no zombie process or open pipe."""
    helper.wait()
    if helper.stdin is not None:
        helper.stdin.close()


def _exit_with_parent() -> None:
    """Wait until the parent process ends, and then end this process."""
    os.read(0, 1)  # the parent writes nothing, so this returns when its end of the pipe closes
    os._exit(0)


def run_helper() -> None:
    """Run a helper process, whose arguments are the path of its seat and the names of entries."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    seat, *names = sys.argv[1:]
    with try_lock(Path(seat)) as is_free:
        if is_free:
            for name in names:
                compile_if_free(name)
    os._exit(0)
