"""Tracks which entries this process expects to call, so that they can be compiled ahead.

Commands announce their entries (the kernels that Python calls) from the lists in
`jobs/kernels.py`. That costs nothing while the cache has every entry that is called. At the first
miss, the expected entries are looked up in the cache, and helper processes (`helpers.py`) start on
the missing ones.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.compiler.cache import is_cached, kernel_file

# Makes a progress display, which is entered while a caller waits for an entry. Its arguments are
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
        self._missing: dict[str, bool] = {}  # name -> whether it has been compiled since

    def expect(self, names: Sequence[str]) -> None:
        """Announce entries that will be called in this order, before any announced earlier."""
        self._unchecked = list(dict.fromkeys([*names, *self._unchecked]))

    def forget(self) -> None:
        """Drop all expectations, at the end of a command."""
        self._unchecked = []
        self._missing = {}

    def note_missing(self, name: str) -> None:
        """Record a cache miss, and start helpers on the other expected entries that are missing."""
        self._missing[name] = False
        also_missing = [
            expected
            for expected in self._unchecked
            if expected not in self._missing and not is_cached(expected)
        ]
        self._unchecked = []
        self._missing |= dict.fromkeys(also_missing, False)
        if not also_missing or not self.helpers:
            return
        cache_folder = cache_root()
        if cache_folder is not None and kernel_file(also_missing[0]) is not None:
            from scfgjit.core.compiler.helpers import start_helpers

            # Neighbours in the list share inner kernels. The helpers start from the far end, so
            # that few inner kernels are compiled both by them and by this process.
            start_helpers(cache_folder, also_missing[::-1], self.helpers)

    def note_done(self, name: str) -> None:
        """Record that this process has the code of an entry that was missing."""
        self._missing[name] = True

    def pending(self) -> list[str]:
        """Return the missing entries that neither this process nor another has compiled yet."""
        return [name for name, done in self._missing.items() if not (done or is_cached(name))]

    def show_progress(self) -> AbstractContextManager[object]:
        """Return a context in which the display shows how many entries have been compiled."""
        total = len(self._missing)
        return self.display(total - len(self.pending()), total)


FORECAST = Forecast()
