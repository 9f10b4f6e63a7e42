"""What only kernels can call. These need no Numba until a caller is compiled."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any


class Callee:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.function.__name__}")


class InnerKernel(Callee):
    def __init__(self, function: Callable[..., Any], is_inline: bool) -> None:
        super().__init__(function)
        self.is_inline = is_inline
        self.versions: dict[tuple[Any, ...], Any] = {}  # argument types -> result type


class Intrinsic(Callee):
    def __init__(self, function: Callable[..., Any], kinds: tuple[type | None, ...]) -> None:
        super().__init__(function)
        self.kinds = kinds


def intrinsic(result: type | None, *arguments: type) -> Callable[[Callable[..., Any]], Intrinsic]:
    return lambda function: Intrinsic(function, (result, *arguments))
