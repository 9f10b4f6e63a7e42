"""The decorators of all kernels.

`entry` marks a kernel that Python calls; it releases the GIL and is cached on disk.
`kernel` and `inline` mark those that only kernels call. None may allocate, and none is
compiled or loaded before its first use.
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

RUN_LENGTH = 1 << 15


def kernel(function: Function) -> Function:
    return typing.cast(Function, InnerKernel(function, is_inline=False))


def inline(function: Function) -> Function:
    return typing.cast(Function, InnerKernel(function, is_inline=True))


def entry(function: Function) -> Function:
    """Compile `function` for the types that its arguments are annotated with.

    It works in its first argument, a struct (see `workspace.py`); any others are inputs.
    """

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        root: Struct = arguments[0]
        if root.workspace is None:
            root.workspace = Workspace(root)
        return root.workspace.run(machine_code(function), arguments)

    return typing.cast(Function, run)


def prepare(*entries: Any) -> None:
    """Compile or load these now, for a caller that is about to start a clock."""
    for each in entries:
        machine_code(each.__wrapped__)


def in_runs(step: Callable[[SomeStruct, int, int], None], struct: SomeStruct, count: int) -> None:
    """Call an entry on ranges of items. A retry repeats one range, and Ctrl-C waits for one."""
    for first in range(0, count, RUN_LENGTH):
        step(struct, first, min(first + RUN_LENGTH, count))
