"""The decorators that turn Python functions into kernels, which are compiled to machine code.

`@entry` marks an *entry*: a kernel that Python calls. An entry releases the GIL, and its code is
cached on disk. `@kernel` and `@inline` mark kernels that only other kernels call.

Kernels take numbers and structs (`structs.py`). They cannot allocate memory or recurse: when a
vector is full, Python enlarges it and runs the entry again from the start, which is called a
*retry* (`workspace.py`). No kernel is compiled or loaded before its first use.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from scfgjit.core.compiler.callees import InnerKernel
from scfgjit.core.compiler.dispatch import machine_code
from scfgjit.core.structs import SomeStruct, Struct
from scfgjit.core.workspace import Workspace

Function = TypeVar("Function", bound=Callable[..., Any])

# How many items one call of an entry handles when a long job is cut into runs. This bounds the work
# that a retry repeats, and the time that Ctrl-C has to wait.
RUN_LENGTH = 1 << 15


def kernel(function: Function) -> Function:
    """Mark a function as a kernel that only other kernels call."""
    return typing.cast(Function, InnerKernel(function, is_inline=False))


def inline(function: Function) -> Function:
    """Mark a function as a kernel that only other kernels call, and that LLVM always inlines."""
    return typing.cast(Function, InnerKernel(function, is_inline=True))


def entry(function: Function) -> Function:
    """Mark a function as a kernel that Python calls, compiled for its annotated argument types.

    The first argument is the struct that the kernel works in, and only its vectors can be enlarged
    (see `workspace.py`). Its `scratch` vectors are emptied at every call. Any other arguments are
    neither enlarged nor reset.
    """

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        root: Struct = arguments[0]
        if root.workspace is None:
            root.workspace = Workspace(root)
        return root.workspace.run(machine_code(function), arguments)

    return typing.cast(Function, run)


def load_entries(*entries: Any) -> None:
    """Load or compile entries before their first use, to keep that time out of a measurement."""
    for decorated in entries:
        machine_code(decorated.__wrapped__)


def call_in_runs(
    step: Callable[[SomeStruct, int, int], None], struct: SomeStruct, count: int
) -> None:
    """Call the entry `step(struct, first, end)` on consecutive runs of the items 0 to `count` - 1.

    A retry then repeats only one run, and Ctrl-C waits for only one.
    """
    for first in range(0, count, RUN_LENGTH):
        step(struct, first, min(first + RUN_LENGTH, count))
