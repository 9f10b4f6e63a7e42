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
LARGEST_ARENA = 1 << 29

# Some hundredths of a second of work. Each check takes the GIL, so checks must be rare.
_STEPS_PER_CHECK = 1 << 18


class Cancelled(Exception):
    """The search was stopped because nobody waits for its result any more."""


class TooSlow(Exception):
    """The search has used up its work or its time."""


class Signal(Struct):
    """A flag that another thread sets to stop a search.

    It is a struct of its own, and only an input to kernels, because a kernel's own numbers are
    reset when it is run again with larger vectors. That would lose the signal.
    """

    is_set: int

    def set(self) -> None:
        self.is_set = 1


class SearchBudget(Struct):
    """The work that a search may still do, and the signals that can stop it.

    A *step* is a small unit of work, such as one application context or one scored hypothesis.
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
