"""Numba's typing and target contexts, cut down to what kernels use, and with a memory.

Both are shallow copies that share their tables with Numba's own, whose behaviour stays as it is
for any other user of Numba in the process.
"""

from __future__ import annotations

import copy
import functools
import importlib
from typing import Any

from numba.core import typing
from numba.core.callconv import create_error_model
from numba.core.cpu import CPUContext
from numba.core.registry import cpu_target
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import unliteral

from scfgjit.core.compiler.callees import Callee
from scfgjit.core.compiler.calls import CalleeType

_BUILT_IN = ("builtins", "iterators", "numbers", "rangeobj", "tupleobj")


class _Typing(typing.Context):
    """Numba would search all templates anew for each `+`, in each round of inference."""

    answers: dict[Any, Any]

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().resolve_function_type(func, args, kws)
        if not any(isinstance(own, BaseTuple) for own in args):
            args = map(unliteral, args)
        if (key := (func, args := tuple(args))) not in self.answers:
            self.answers[key] = super().resolve_function_type(func, args, kws)
        return self.answers[key]

    def resolve_getattr(self, typ: Any, attr: str) -> Any:
        if (key := (typ, attr)) not in self.answers:
            self.answers[key] = super().resolve_getattr(typ, attr)
        return self.answers[key]

    def resolve_value_type(self, val: Any) -> Any:
        if isinstance(val, Callee) or val is min or val is max:
            return CalleeType(target_context(), val)
        if not callable(val):
            return super().resolve_value_type(val)
        if val not in self.answers:
            self.answers[val] = super().resolve_value_type(val)
        return self.answers[val]


class _Target(CPUContext):
    implementations: dict[Any, Any]

    def load_additional_registries(self) -> None:
        """No arrays, strings, containers or reference counts."""
        for name in _BUILT_IN:
            importlib.import_module(f"numba.cpython.{name}")
        self.install_registry(importlib.import_module("numba.cpython.mathimpl").registry)

    def define(self, key: Any, arguments: list[Any], implementation: Any) -> None:
        if key not in self._defns:
            self._defns[key].append(implementation, tuple(arguments))

    def post_lowering(self, module: Any, library: Any) -> None:
        """Numba would link its memory manager."""

    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        sig = sig.as_function()
        if (key := (fn, sig)) not in self.implementations:
            found = super().get_function(fn, sig, _firstcall)
            if not hasattr(found, "_imp"):  # Numba's second try has come through here
                return found
            self.implementations[key] = found._imp
        implementation = self.implementations[key]

        def emit(builder: Any, args: Any, loc: Any = None) -> Any:
            self.add_linking_libs(getattr(implementation, "libs", ()))
            return implementation(self, builder, sig, args, loc=loc)

        return emit


@functools.cache
def target_context() -> Any:
    typer = copy.copy(cpu_target.typing_context)
    typer.__class__, typer.answers = _Typing, {}
    target = cpu_target.target_context.subtarget(
        typing_context=typer,
        error_model=create_error_model("numpy", cpu_target.target_context),
        enable_nrt=False,
        fastmath=False,
    )
    target.__class__, target.implementations = _Target, {}
    return target
