"""Teaches Numba to type and compile a call of an inner kernel, an intrinsic, `min` or `max`.

An inner kernel is a function marked `@kernel` or `@inline`, and an intrinsic is a function that
emits LLVM IR (`callees.py`). The typing context (`contexts.py`) gives each of these a `CalleeType`.
When type inference asks that type for the signature of a call, it also compiles the callee or
registers its implementation.

Numba has two contexts. The *typing context* answers the questions of type inference. The *target
context* generates code, and keeps the implementation of each function.
"""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any

from numba.core import imputils, types
from numba.core.types.misc import unliteral
from numba.core.typing import signature
from numba.extending import models, register_model

from scfgjit.core.compiler.callees import InnerKernel, Intrinsic
from scfgjit.core.compiler.emission import emit
from scfgjit.core.compiler.inference import typed_ir
from scfgjit.core.compiler.lowering import numba_type


class CalleeType(types.Callable, types.Opaque):
    """The Numba type of one function that kernels call. Its public methods are Numba's hooks."""

    def __init__(self, target_context: Any, callee: Any) -> None:
        self.target_context = target_context
        self.callee = callee
        super().__init__(callee.__qualname__)

    @property
    def key(self) -> Any:
        """What Numba compares to tell whether two types are equal."""
        return self.callee

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        """Report that no signature is known in advance, and that any may be tried."""
        return [], True

    def get_impl_key(self, sig: Any) -> Any:
        """Return the key under which the target context keeps the code for a signature."""
        return self.callee, tuple(sig.args)

    def get_call_type(self, typing_context: Any, args: Any, kws: Any) -> Any:
        """Return the signature of a call with these argument types, or None if they do not fit."""
        if isinstance(self.callee, InnerKernel):
            return self._type_kernel_call(args, dict(kws))
        emit_call: Callable[..., Any]
        if isinstance(self.callee, Intrinsic):
            declared = self.callee.return_type
            return_type = types.none if declared is None else numba_type(declared)
            parameter_types = list(map(numba_type, self.callee.argument_types))
            emit_call = self.callee.function
        else:
            # The callee is `min` or `max`. These are emitted here, since Numba's versions would
            # compile a separate function for each pair of argument types.
            return_type = typing_context.unify_types(*map(unliteral, args))
            parameter_types = [return_type] * len(args)
            emit_call = functools.partial(_emit_min_or_max, self.callee, return_type)
        if kws or len(args) != len(parameter_types) or not all(map(_is_number, args)):
            return None
        call_signature = signature(return_type, *parameter_types)
        self.target_context.define(
            self.get_impl_key(call_signature),
            parameter_types,
            lambda target_context, builder, _, values: emit_call(target_context, builder, *values),
        )
        return call_signature

    def _type_kernel_call(self, args: Any, kws: dict[str, Any]) -> Any:
        """Return the signature of a call of an inner kernel, and compile it for these types."""
        kernel = self.callee
        python_signature = inspect.signature(kernel.function)
        # Numba gives each constant a literal type of its own. Without `unliteral`, the kernel would
        # be compiled again for each constant that a caller passes.
        argument_types = tuple(map(unliteral, python_signature.bind(*args, **kws).args))
        if argument_types not in kernel.versions:
            typed = typed_ir(self.target_context, kernel.function, argument_types)
            # Register the kernel's LLVM IR, and the descriptor with its symbol name and types, so
            # that Numba can emit the call and the IR is linked into the caller.
            ir_unit, descriptor = emit(self.target_context, typed, kernel.is_inline)
            key = (kernel, argument_types)  # as `get_impl_key` returns it
            self.target_context.insert_user_function(key, descriptor, [ir_unit])
            kernel.versions[argument_types] = typed.return_type
        return_type = kernel.versions[argument_types]
        return signature(return_type, *argument_types).replace(pysig=python_signature)


# The type alone identifies a callee, so its value at run time is a dummy.
register_model(CalleeType)(models.OpaqueModel)
imputils.lower_constant(CalleeType)(lambda target_context, *_: target_context.get_dummy_value())


def _is_number(argument_type: Any) -> bool:
    return isinstance(argument_type, types.Number | types.Boolean)


def _emit_min_or_max(
    builtin: Any, value_type: Any, target_context: Any, builder: Any, best: Any, *others: Any
) -> Any:
    """Emit `min` or `max` of the values. As in Python, a tie or a NaN keeps the earlier value."""
    comparison = operator.lt if builtin is min else operator.gt
    comparison_signature = signature(types.boolean, value_type, value_type)
    beats = target_context.get_function(comparison, comparison_signature)
    for value in others:
        best = builder.select(beats(builder, (value, best)), value, best)
    return best
