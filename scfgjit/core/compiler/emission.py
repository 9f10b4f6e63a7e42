"""Translates a kernel from Numba's typed IR to LLVM IR, without reference counts or debug data.

This is the stage that Numba calls lowering. It comes after type inference (`inference.py`). Each
kernel becomes one unoptimised `Unit`, and `linking.py` joins the unit of a kernel that Python calls
with the units of all its callees.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, funcdesc, lowering
from numba.core.ir import Assign


class Unit:
    """The LLVM IR of one kernel, and the list of what it calls.

    It stands in for Numba's `CodeLibrary`, whose methods Numba calls on it. That class would
    optimise the kernel again for each of its callers.
    """

    def __init__(self, codegen: Any) -> None:
        self.codegen = codegen
        # An ordered set of other units, and of the libraries of functions that Numba provides.
        self.callees: dict[Any, None] = {}
        self._ir_texts: list[str] = []

    def create_ir_module(self, name: str) -> ir.Module:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: ir.Module) -> None:
        self._ir_texts.append(cgutils.normalize_ir_text(str(module)))

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    @functools.cached_property
    def modules(self) -> list[binding.ModuleRef]:
        """The IR as LLVM modules, parsed only once however often this unit is linked."""
        return [binding.parse_assembly(text) for text in self._ir_texts]


class _Lowering(lowering.Lower):
    """Numba's lowering, with overrides that skip reference counts, debug data and error context."""

    def pre_block(self, block: Any) -> None:
        self._cur_ir_block = block

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:  # such a variable needs no slot on the stack
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Emit a binary operation, such as `a + b`, by the implementation for its operands' types.

        Numba would first search for an implementation that is specialised to the value of a
        constant operand. That search is slow, and kernels need it only for powers.
        """
        if op is operator.pow or op is operator.ipow:  # a constant exponent gets special code
            return super().lower_binop(resty, expr, op)
        signature = self.fndesc.calltypes[expr]
        operands = [
            self._cast_var(variable, operand_type)
            for variable, operand_type in zip((expr.lhs, expr.rhs), signature.args)
        ]
        typing_context = self.context.typing_context
        function_type = typing_context.resolve_value_type(op)
        # The signature is resolved again because `op` is `+` where inference saw `+=`.
        op_signature = typing_context.resolve_function_type(function_type, signature.args, {})
        result = self.context.get_function(function_type, op_signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)


def emit(target_context: Any, typed_kernel: Any, inline: bool) -> tuple[Unit, Any]:
    """Generate the LLVM IR for a kernel, from the result of `typed_ir`.

    `target_context` is Numba's code generator (`contexts.py`). Returns the unit with the IR, and
    Numba's function descriptor, which has the symbol name and the types that a caller needs. With
    `inline`, LLVM will inline the kernel into every caller.
    """
    unit = Unit(target_context.codegen())
    descriptor = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        typed_kernel.func_ir,
        typed_kernel.typemap,
        typed_kernel.return_type,
        typed_kernel.calltypes,
        mangler=target_context.mangler,
        inline=inline,
        noalias=False,
        abi_tags=(),
    )
    with target_context.push_code_library(unit):
        _Lowering(target_context, unit, descriptor, typed_kernel.func_ir, metadata={}).lower()
    return unit, descriptor
