"""Which entries this process will call. Knowing costs nothing until one is not in the cache."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from scfgjit.core.cache_folder import cache_root
from scfgjit.core.compiler.cache import is_cached, kernel_file

# Entered while a caller waits for a kernel, with the numbers of those done and of all missing.
Display = Callable[[int, int], AbstractContextManager[object]]


def no_display(done: int, total: int) -> AbstractContextManager[object]:
    return contextlib.nullcontext()


class Forecast:
    def __init__(self) -> None:
        self.helpers = 0
        self.display: Display = no_display
        self._unchecked: list[str] = []
        self._missing: dict[str, bool] = {}  # name -> has been compiled since

    def expect(self, names: Sequence[str]) -> None:
        """These come in this order, and before any that were expected already."""
        self._unchecked = list(dict.fromkeys([*names, *self._unchecked]))

    def forget(self) -> None:
        self._unchecked, self._missing = [], {}

    def note_missing(self, name: str) -> None:
        self._missing[name] = False
        names, self._unchecked = self._unchecked, []
        later = [own for own in names if own not in self._missing and not is_cached(own)]
        self._missing |= dict.fromkeys(later, False)
        if later and self.helpers and (root := cache_root()) and kernel_file(later[0]):
            from scfgjit.core.compiler.helpers import start_helpers

            # From the far end, so that few inner kernels are compiled on both sides.
            start_helpers(root, later[::-1], self.helpers)

    def note_done(self, name: str) -> None:
        self._missing[name] = True

    def pending(self) -> list[str]:
        return [name for name, done in self._missing.items() if not (done or is_cached(name))]

    def showing(self) -> AbstractContextManager[object]:
        return self.display(len(self._missing) - len(self.pending()), len(self._missing))


FORECAST = Forecast()
