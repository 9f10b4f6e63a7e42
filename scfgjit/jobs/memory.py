"""How much memory a command may use, and how much of that is left for its next step."""

from __future__ import annotations

import contextlib
import ctypes
import logging
import mmap
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from scfgjit.core.mapped import huge_pages_up_to, release_all

MB = 1 << 20
LEAST_SHARE = 128 * MB

_RUNTIME = 300 * MB  # Python, Numba, and the kernels that are still to be loaded
_UNKNOWN_MACHINE = 8000 * MB
_CROWDED = 0.75  # of a budget; the rest is for what comes between two looks
_SECONDS_PER_LOOK = 0.02


def _physical() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value << 10
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Of this process's groups and of all above them, in either version of cgroups."""
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                mount, own = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                        yield int((mount / folder / name).read_text())


def _process_limits() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    return [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]


def default_memory() -> int:
    """In MB: half of the least that the machine, a container and `ulimit` allow."""
    limits = [limit for limit in (_physical(), *cgroup_limits(), *_process_limits()) if limit > 0]
    return max(min(limits, default=_UNKNOWN_MACHINE) // 2 // MB, 1)


def return_freed_memory() -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):  # only glibc has it, and needs it
            ctypes.CDLL(None).malloc_trim(0)


def _pages() -> tuple[int, int]:
    """The bytes that the process holds, and those of files among them; 0 if it cannot tell."""
    with contextlib.suppress(OSError):
        resident, of_files = map(int, Path("/proc/self/statm").read_text().split()[1:3])
        return resident * mmap.PAGESIZE, of_files * mmap.PAGESIZE
    return 0, 0


def _resident() -> int:
    return_freed_memory()
    release_all()
    return _pages()[0]


class Budget:
    """The memory of a whole command."""

    def __init__(self, megabytes: int | None = None) -> None:
        self.megabytes = megabytes or default_memory()
        self._has_warned = False

    @contextlib.contextmanager
    def watched(self) -> Iterator[Budget]:
        """Pages of mapped files count too, so hand them back whenever memory gets short."""

        def watch() -> None:
            while not is_over.wait(_SECONDS_PER_LOOK):
                resident, of_files = _pages()
                if resident > _CROWDED * self.megabytes * MB and of_files > _RUNTIME:
                    release_all()

        is_over = threading.Event()
        (watcher := threading.Thread(target=watch, daemon=True)).start()
        try:
            with huge_pages_up_to(self.megabytes * MB // 3):
                yield self
        finally:
            is_over.set()
            watcher.join()
        self.warn_if_exceeded()

    def warn_if_exceeded(self) -> None:
        """A grammar's trie and the LMs must fit in memory, whatever the budget."""
        with contextlib.suppress(OSError, StopIteration):
            lines = Path("/proc/self/status").read_text().splitlines()
            peak = int(next(line for line in lines if line.startswith("VmHWM")).split()[1]) >> 10
            if peak > self.megabytes and not self._has_warned:
                logging.getLogger("scfgjit").warning(
                    f"--memory {self.megabytes} was too little: this run took {peak} MB"
                )

    def share(self, least: int = LEAST_SHARE) -> int:
        """The bytes that the next step may add to what is held now; `least` if fewer are left."""
        held = max(_resident(), _RUNTIME)
        left = self.megabytes * MB - held
        if left < least and not self._has_warned:
            self._has_warned = True
            logging.getLogger("scfgjit").warning(
                f"--memory {self.megabytes} is too little: this run needs at least "
                f"{-(-(held + least) // MB)} MB, and goes on with as little as it can"
            )
        return max(left, least)
