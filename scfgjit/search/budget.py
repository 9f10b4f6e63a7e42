"""Lets Ctrl-C, another thread or a limit on work stop a running kernel.

Kernels are compiled and run without the GIL, so nothing can interrupt them from outside. Instead
their long loops report their work to `spend`, which now and then checks for a reason to stop.
"""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import run_signal_handlers
from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import Struct

# The most bytes in any one vector of the search. Past it, a kernel raises MemoryError and the beam
# is narrowed. About a dozen vectors can grow with the beam.
MAX_VECTOR_BYTES = 1 << 29

# This many steps take some hundredths of a second. Each check takes the GIL, so checks must be
# rare.
_STEPS_PER_CHECK = 1 << 18


class Cancelled(Exception):
    """The search was stopped because nobody waits for its result any more."""


class TooSlow(Exception):
    """The search has used up its work or its time."""


class Signal(Struct):
    """A flag that another thread sets to stop a search.

    A kernel that finds a vector full is run again with a larger one, after its counters have been
    put back to their old values. That would lose a signal. So the flag is a separate struct, which
    kernels take as an input, and inputs are never reset.
    """

    is_set: int

    def set(self) -> None:
        self.is_set = 1


class SearchBudget(Struct):
    """The work that a search may still do, and the signals that can stop it.

    A *step* is a small unit of work, such as trying one rule on a span or scoring one hypothesis.
    """

    cancellation: Signal  # raises `Cancelled`
    alarm: Signal  # set by the timer of a time limit; raises `TooSlow`
    steps: int  # since the last check
    checks_left: int  # until the work limit raises `TooSlow`; 0 means no limit

    def restart(self, steps: int = 0) -> None:
        """Clear the alarm and allow about this many steps; 0 allows any number."""
        self.steps = self.alarm.is_set = 0
        self.checks_left = -(-steps // _STEPS_PER_CHECK)  # rounded up


@kernel
def _check_limits(budget: SearchBudget) -> None:
    """Run Python's signal handlers, and raise if the search is cancelled or past a limit."""
    budget.steps = 0
    run_signal_handlers()
    if budget.cancellation.is_set:
        raise Cancelled
    if budget.alarm.is_set or budget.checks_left == 1:
        raise TooSlow
    if budget.checks_left > 0:
        budget.checks_left -= 1


@inline
def spend(budget: SearchBudget, steps: int) -> None:
    """Count steps of work. This may raise `Cancelled`, `TooSlow` or `KeyboardInterrupt`."""
    budget.steps += steps
    if budget.steps > _STEPS_PER_CHECK:
        _check_limits(budget)
