"""How Numba types and compiles a call of an inner kernel, an intrinsic, `min` or `max`."""

from __future__ import annotations

import functools
import inspect
import operator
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
    def __init__(self, target: Any, callee: Any) -> None:
        self.target, self.callee = target, callee
        super().__init__(callee.__qualname__)

    @property
    def key(self) -> Any:
        return self.callee

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, sig: Any) -> Any:
        return self.callee, tuple(sig.args)

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if isinstance(self.callee, InnerKernel):
            return self._kernel_call(args, dict(kws))
        if isinstance(self.callee, Intrinsic):
            result, *wanted = [numba_type(own) if own else types.none for own in self.callee.kinds]
            code = self.callee.function
        else:  # Numba's own would compile a function for each pair of types
            result = context.unify_types(*map(unliteral, args))
            wanted, code = [result] * len(args), functools.partial(_extreme, self.callee, result)
        if kws or len(args) != len(wanted) or not all(map(_is_number, args)):
            return None
        found = signature(result, *wanted)
        self.target.define(
            self.get_impl_key(found),
            wanted,
            lambda context, builder, _, values: code(context, builder, *values),
        )
        return found

    def _kernel_call(self, args: Any, kws: dict[str, Any]) -> Any:
        kernel, parameters = self.callee, inspect.signature(self.callee.function)
        # Literal types would mean one more version for each constant that a caller passes.
        arguments = tuple(map(unliteral, parameters.bind(*args, **kws).args))
        if arguments not in kernel.versions:
            state = typed_ir(self.target, kernel.function, arguments)
            unit, description = emit(self.target, state, kernel.is_inline)
            self.target.insert_user_function((kernel, arguments), description, [unit])
            kernel.versions[arguments] = state.return_type
        return signature(kernel.versions[arguments], *arguments).replace(pysig=parameters)


register_model(CalleeType)(models.OpaqueModel)
imputils.lower_constant(CalleeType)(lambda context, *_: context.get_dummy_value())


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Number | types.Boolean)


def _extreme(which: Any, kind: Any, context: Any, builder: Any, best: Any, *others: Any) -> Any:
    comparison = operator.lt if which is min else operator.gt
    beats = context.get_function(comparison, signature(types.boolean, kind, kind))
    for value in others:
        best = builder.select(beats(builder, (value, best)), value, best)
    return best
