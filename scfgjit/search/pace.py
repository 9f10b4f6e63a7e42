"""Lets Ctrl-C, another thread or a limit on its work stop a kernel."""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import run_signal_handlers
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct

_STEPS_PER_LOOK = 1 << 18  # some hundredths of a second; each look takes the GIL


class Stopped(Exception):
    """Another thread set `stop`."""


class TooSlow(Exception):
    """The search has used up its work or its time."""


class Pace(Struct):
    steps: int
    stop: int
    looks_left: int  # 0 is no limit
    is_late: int  # a timer sets it

    def restart(self, steps: int = 0) -> None:
        """Allow about that many steps; 0 is any number."""
        self.steps = self.stop = self.is_late = 0
        self.looks_left = -(-steps // _STEPS_PER_LOOK)


@kernel
def _look_up_from_work(pace: Pace) -> None:
    pace.steps = 0
    run_signal_handlers()
    if pace.stop:
        raise Stopped
    if pace.is_late or pace.looks_left == 1:
        raise TooSlow
    pace.looks_left -= pace.looks_left > 0


@inline
def spend(pace: Pace, steps: int) -> None:
    pace.steps += steps
    if pace.steps > _STEPS_PER_LOOK:
        _look_up_from_work(pace)
