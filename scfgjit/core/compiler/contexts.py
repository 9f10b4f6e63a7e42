"""Provides Numba's typing and target contexts, cut down to what kernels use and with caches added.

The typing context answers the questions of type inference, such as the type of `a + b`. The target
context finds the code that implements each operation. Both are shallow copies that share their
tables with Numba's originals, whose behaviour stays the same for other users of Numba in the
process. The overriding methods keep the parameter names that Numba gives them.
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

# The modules of `numba.cpython` that implement the parts of Python that kernels use.
_IMPLEMENTATION_MODULES = ("builtins", "iterators", "numbers", "rangeobj", "tupleobj")


class _TypingContext(typing.Context):
    """A typing context that caches its answers.

    Numba's own context would search all its templates again for each `+`, in each round of
    inference.
    """

    answers: dict[Any, Any]  # the cache, shared by the three methods below

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().resolve_function_type(func, args, kws)
        # Numba gives each constant a literal type that holds its value, which matters only for an
        # index into a tuple. Elsewhere, dropping the value with `unliteral` lets `x + 1` and
        # `x + 2` share an answer.
        has_tuple = any(isinstance(argument, BaseTuple) for argument in args)
        argument_types = tuple(args if has_tuple else map(unliteral, args))
        key = (func, argument_types)
        if key not in self.answers:
            self.answers[key] = super().resolve_function_type(func, argument_types, kws)
        return self.answers[key]

    def resolve_getattr(self, typ: Any, attr: str) -> Any:
        key = (typ, attr)
        if key not in self.answers:
            self.answers[key] = super().resolve_getattr(typ, attr)
        return self.answers[key]

    def resolve_value_type(self, val: Any) -> Any:
        """Return the type of a global that a kernel names. See `calls.py` for `CalleeType`."""
        if isinstance(val, Callee) or val is min or val is max:
            return CalleeType(target_context(), val)
        if not callable(val):
            return super().resolve_value_type(val)
        if val not in self.answers:
            self.answers[val] = super().resolve_value_type(val)
        return self.answers[val]


class _TargetContext(CPUContext):
    """A target context that loads only the implementations that kernels need, and caches them."""

    implementations: dict[Any, Any]  # by function and signature

    def load_additional_registries(self) -> None:
        """Load numbers, tuples, ranges and `math`, but no arrays, strings or containers."""
        for name in _IMPLEMENTATION_MODULES:
            importlib.import_module(f"numba.cpython.{name}")
        self.install_registry(importlib.import_module("numba.cpython.mathimpl").registry)

    def define(self, key: Any, argument_types: list[Any], implementation: Any) -> None:
        """Register the function that emits the code of a call, unless `key` already has one."""
        if key not in self._defns:
            self._defns[key].append(implementation, tuple(argument_types))

    def post_lowering(self, module: Any, library: Any) -> None:
        """Do nothing. Numba would link in its memory manager here."""

    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        """Return a function that emits the code for a call of `fn` with the signature `sig`."""
        sig = sig.as_function()
        key = (fn, sig)
        if key not in self.implementations:
            wrapped = super().get_function(fn, sig, _firstcall)
            if not hasattr(wrapped, "_imp"):
                # Numba found nothing at first, refreshed its tables and called this method again.
                # So `wrapped` is the `emit_call` that the inner call returned.
                return wrapped
            self.implementations[key] = wrapped._imp  # the function inside Numba's wrapper
        implementation = self.implementations[key]

        def emit_call(builder: Any, args: Any, loc: Any = None) -> Any:
            self.add_linking_libs(getattr(implementation, "libs", ()))
            return implementation(self, builder, sig, args, loc=loc)

        return emit_call


@functools.cache
def target_context() -> Any:
    """Return the target context for all kernels. Its `typing_context` is the caching one."""
    # Changing the class of a copy keeps the tables that Numba has filled, as no constructor runs.
    typing_context = copy.copy(cpu_target.typing_context)
    typing_context.__class__ = _TypingContext
    typing_context.answers = {}
    context = cpu_target.target_context.subtarget(
        typing_context=typing_context,
        # As in NumPy, dividing by zero does not raise.
        error_model=create_error_model("numpy", cpu_target.target_context),
        enable_nrt=False,  # no allocation and no reference counts
        fastmath=False,  # scores can be infinite
    )
    context.__class__ = _TargetContext
    context.implementations = {}
    return context
