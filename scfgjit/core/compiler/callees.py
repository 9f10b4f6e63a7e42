"""Wraps the functions that only kernels can call: inner kernels and intrinsics.

An *inner kernel* is one that Python does not call. An *intrinsic* is a function that emits LLVM IR.
The wrappers merely record a function, so defining one does not import Numba. `calls.py` compiles
the function when it meets a call in a kernel that is being compiled.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any


class Callee:
    """A function that kernels can call, and that raises TypeError if Python calls it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.function.__name__}")


class InnerKernel(Callee):
    """A function marked `@kernel` or `@inline`. It is compiled once per tuple of argument types."""

    def __init__(self, function: Callable[..., Any], is_inline: bool) -> None:
        super().__init__(function)
        self.is_inline = is_inline
        # Maps the Numba types of the arguments of each compiled version to its return type.
        self.versions: dict[tuple[Any, ...], Any] = {}


class Intrinsic(Callee):
    """A function that emits LLVM IR in place of each call of it (see `intrinsics.py`)."""

    def __init__(
        self,
        function: Callable[..., Any],
        return_type: type | None,
        argument_types: tuple[type, ...],
    ) -> None:
        super().__init__(function)
        self.return_type = return_type
        self.argument_types = argument_types


def intrinsic(
    return_type: type | None, *argument_types: type
) -> Callable[[Callable[..., Any]], Intrinsic]:
    """Return a decorator that makes an intrinsic with these types, each `int` or `float`."""
    return lambda function: Intrinsic(function, return_type, argument_types)
