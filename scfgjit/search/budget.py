"""Lets Ctrl-C, another thread or a limit on its work stop a kernel."""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import run_signal_handlers
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct

LARGEST_ARENA = 1 << 29  # bytes; a dozen of them can grow with the beam

_STEPS_PER_LOOK = 1 << 18  # some hundredths of a second; each look takes the GIL


class Cancelled(Exception):
    """Nobody waits for the result any more."""


class TooSlow(Exception):
    """The search has used up its work or its time."""


class Signal(Struct):
    """Another thread sets it. It is an input to kernels, so no retry can take that back."""

    is_set: int

    def set(self) -> None:
        self.is_set = 1


class SearchBudget(Struct):
    cancellation: Signal
    alarm: Signal
    steps: int
    looks_left: int  # 0 is no limit

    def restart(self, steps: int = 0) -> None:
        """Allow about that many steps; 0 is any number."""
        self.steps = self.alarm.is_set = 0
        self.looks_left = -(-steps // _STEPS_PER_LOOK)


@kernel
def _look_up_from_work(pace: SearchBudget) -> None:
    pace.steps = 0
    run_signal_handlers()
    if pace.cancellation.is_set:
        raise Cancelled
    if pace.alarm.is_set or pace.looks_left == 1:
        raise TooSlow
    pace.looks_left -= pace.looks_left > 0


@inline
def spend(pace: SearchBudget, steps: int) -> None:
    pace.steps += steps
    if pace.steps > _STEPS_PER_LOOK:
        _look_up_from_work(pace)
