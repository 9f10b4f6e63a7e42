"""Lets Ctrl-C, or another thread, stop a kernel."""

from __future__ import annotations

from scfgjit.core.jit import inline, kernel
from scfgjit.core.lowering import run_signal_handlers
from scfgjit.core.structs import Struct

_STEPS_PER_LOOK = 1 << 18  # some hundredths of a second


class Stopped(Exception):
    """Another thread set `stop`."""


class Pace(Struct):
    steps: int
    stop: int


@kernel
def _look_up_from_work(pace: Pace) -> None:
    pace.steps = 0
    run_signal_handlers()
    if pace.stop:
        raise Stopped


@inline
def spend(pace: Pace, steps: int) -> None:
    pace.steps += steps
    if pace.steps > _STEPS_PER_LOOK:
        _look_up_from_work(pace)
