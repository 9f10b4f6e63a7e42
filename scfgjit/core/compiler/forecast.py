"""Tracks which kernels this process expects to call, so that they can be compiled ahead.

An *entry* is a kernel that Python calls. Each command announces its entries, from the lists in
`jobs/kernels.py`. That costs nothing while the cache has every entry that is called. When one is
missing, all the announced entries are looked up in the cache, and background processes called
*helpers* (`helpers.py`) start to compile the others that are missing.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.compiler.cache import is_cached, kernel_file

# Makes a context manager that shows progress while a caller waits for an entry. Its arguments are
# the number of entries compiled so far and the number that were missing in all.
Display = Callable[[int, int], AbstractContextManager[object]]


def no_display(done: int, total: int) -> AbstractContextManager[object]:
    """Show no progress. This is the default `Display`."""
    return contextlib.nullcontext()


class Forecast:
    """The entries that a process expects to call, and the progress on those that were missing."""

    def __init__(self) -> None:
        self.helpers = 0  # how many helper processes may be started
        self.display: Display = no_display
        self._unchecked: list[str] = []  # expected, but not yet looked up in the cache
        # For each entry that the cache lacked, whether this process has got its code since.
        self._is_done: dict[str, bool] = {}

    def expect(self, names: Sequence[str]) -> None:
        """Announce entries, in the order in which they will be called.

        They go to the front of the queue, since the latest announcement is for the work that comes
        next.
        """
        self._unchecked = list(dict.fromkeys([*names, *self._unchecked]))

    def forget(self) -> None:
        """Drop all expectations, at the end of a command."""
        self._unchecked = []
        self._is_done = {}

    def note_missing(self, name: str) -> None:
        """Record a cache miss, and start helpers on the other expected entries that are missing."""
        self._is_done[name] = False
        also_missing = [
            expected
            for expected in self._unchecked
            if expected not in self._is_done and not is_cached(expected)
        ]
        self._unchecked = []
        self._is_done |= dict.fromkeys(also_missing, False)
        if not also_missing or not self.helpers:
            return
        cache_folder = cache_root()
        # Helpers deliver their code through the cache, so they are of no use if it cannot hold the
        # entries, as when the source files are absent. One entry serves as a test of that.
        if cache_folder is not None and kernel_file(also_missing[0]) is not None:
            from scfgjit.core.compiler.helpers import start_helpers

            # Neighbours in the list call many of the same kernels, which each process compiles only
            # once. This process works from the front of the list and the helpers from the back, so
            # that little is compiled twice.
            start_helpers(cache_folder, also_missing[::-1], self.helpers)

    def note_done(self, name: str) -> None:
        """Record that this process has the code of an entry that was missing."""
        self._is_done[name] = True

    def pending(self) -> list[str]:
        """Return the missing entries that neither this process nor another has compiled yet."""
        return [name for name, done in self._is_done.items() if not (done or is_cached(name))]

    def show_progress(self) -> AbstractContextManager[object]:
        """Return a context in which the display shows how many entries have been compiled."""
        total = len(self._is_done)
        return self.display(total - len(self.pending()), total)


FORECAST = Forecast()
