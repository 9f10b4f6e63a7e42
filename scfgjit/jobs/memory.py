"""Works out how much memory a command may use, and how much of that is left for its next step.

`Budget` implements `--memory`. Steps such as rule extraction and LM estimation ask it how many
bytes they may use (their *share*), and cut their data into shards of that size. A process's
resident memory can be measured only on Linux; elsewhere it is taken to be a fixed amount.
"""

from __future__ import annotations

import contextlib
import ctypes
import logging
import math
import mmap
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scfgjit.core.mapped import huge_pages_up_to, release_all_pages

MB = 1 << 20
MIN_SHARE = 128 * MB  # what a step gets even when the budget is used up

_RUNTIME_BYTES = 300 * MB  # for Python, Numba, and the kernels that are still to be loaded
_UNKNOWN_MACHINE_BYTES = 8000 * MB  # assumed if the system reports no memory size
_POLL_SECONDS = 0.02
# When resident memory exceeds this fraction of the budget, the pages of mapped files are released
# (see core/mapped.py). The margin is for the pages that the process touches between two polls.
_RELEASE_THRESHOLD = 0.75


def _physical_bytes() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value << 10
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's cgroups and of all their ancestors.

    Both versions of cgroups are read. `root` is the root of the file system, which tests replace.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)  # version 2 names no controllers
            if not controllers or "memory" in controllers.split(","):
                file_name = "memory.limit_in_bytes" if controllers else "memory.max"
                mount = root / "sys/fs/cgroup" / controllers
                group_path = Path(group.lstrip("/"))
                for folder in (group_path, *group_path.parents):
                    with contextlib.suppress(OSError, ValueError):  # "max" means no limit
                        yield int((mount / folder / file_name).read_text())


def _process_limits() -> list[int]:
    """Return the limits that `ulimit -v` and `ulimit -d` set, in bytes; -1 means no limit."""
    if sys.platform == "win32":
        return []
    import resource

    return [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]


def default_memory() -> int:
    """Return the default budget in MB: half the least of RAM, cgroup limits and `ulimit`."""
    limits = [_physical_bytes(), *cgroup_limits(), *_process_limits()]
    smallest = min((limit for limit in limits if limit > 0), default=_UNKNOWN_MACHINE_BYTES)
    return max(smallest // 2 // MB, 1)


def return_freed_memory() -> None:
    """Make the C allocator give the memory that has been freed back to the system."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):  # only glibc has or needs this call
            ctypes.CDLL(None).malloc_trim(0)


class _Usage(NamedTuple):
    """The memory that the process holds, in bytes."""

    resident: int
    file_backed: int  # the part of `resident` that is mapped from files


def _current_usage() -> _Usage:
    """Return the memory that the process holds, or zeros if the system does not report it."""
    with contextlib.suppress(OSError):
        resident, file_backed = map(int, Path("/proc/self/statm").read_text().split()[1:3])
        return _Usage(resident * mmap.PAGESIZE, file_backed * mmap.PAGESIZE)
    return _Usage(0, 0)


def _resident_after_cleanup() -> int:
    """Give back all the memory that can be spared, and return the bytes that are still held."""
    return_freed_memory()
    release_all_pages()
    return _current_usage().resident


def _peak_megabytes() -> int:
    """Return the peak resident memory of the process, or 0 if the system does not report it."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                kilobytes = int(line.split()[1])
                return kilobytes >> 10
    return 0


class Budget:
    """The memory that a whole command may use. Going over it gives a warning, not an error."""

    def __init__(self, megabytes: int | None = None) -> None:
        self.megabytes = megabytes or default_memory()
        self._has_warned = False

    @contextlib.contextmanager
    def enforce(self) -> Iterator[Budget]:
        """Keep the pages of mapped files within the budget while the block runs.

        Those pages count as memory of the process, so a thread releases them whenever memory gets
        short. At the end, a warning is logged if the process went over the budget all the same.
        """
        has_ended = threading.Event()

        def release_when_short() -> None:
            while not has_ended.wait(_POLL_SECONDS):
                usage = _current_usage()
                is_short = usage.resident > _RELEASE_THRESHOLD * self.megabytes * MB
                # Up to _RUNTIME_BYTES of the file-backed memory may be shared libraries, which
                # cannot be released.
                if is_short and usage.file_backed > _RUNTIME_BYTES:
                    release_all_pages()

        watcher = threading.Thread(target=release_when_short, daemon=True)
        watcher.start()
        try:
            # Huge pages make a file resident quickly, so only files well within budget get them.
            with huge_pages_up_to(self.megabytes * MB // 3):
                yield self
        finally:
            has_ended.set()
            watcher.join()
        self.warn_if_exceeded()

    def warn_if_exceeded(self) -> None:
        """Log a warning if the peak memory was over the budget, unless `share` has warned.

        That can happen since a grammar's trie and the LMs must be in memory, whatever the budget.
        """
        peak = _peak_megabytes()
        if peak > self.megabytes and not self._has_warned:
            logging.getLogger("scfgjit").warning(
                f"--memory {self.megabytes} was too little: this run took {peak} MB"
            )

    def share(self, minimum: int = MIN_SHARE) -> int:
        """Return the bytes that the next step may use, beyond those that the process holds.

        If less than `minimum` is left, return `minimum`, and warn the first time.
        """
        held = max(_resident_after_cleanup(), _RUNTIME_BYTES)
        left = self.megabytes * MB - held
        if left < minimum and not self._has_warned:
            self._has_warned = True
            needed_megabytes = math.ceil((held + minimum) / MB)
            logging.getLogger("scfgjit").warning(
                f"--memory {self.megabytes} is too little: this run needs at least "
                f"{needed_megabytes} MB, and goes on with as little as it can"
            )
        return max(left, minimum)
