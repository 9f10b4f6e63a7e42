"""From Numba's typed IR to LLVM's, without reference counts or debug information."""

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, funcdesc, lowering
from numba.core.ir import Assign


class Unit:
    """Stands in for Numba's library of one kernel, which would optimise it once for each caller."""

    def __init__(self, codegen: Any) -> None:
        self.codegen = codegen
        self.callees: dict[Any, None] = {}  # units, and libraries of Numba's own functions
        self._sources: list[str] = []

    def create_ir_module(self, name: str) -> ir.Module:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: ir.Module) -> None:
        self._sources.append(cgutils.normalize_ir_text(str(module)))

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    @functools.cached_property
    def modules(self) -> list[binding.ModuleRef]:
        return [binding.parse_assembly(source) for source in self._sources]


class _Lower(lowering.Lower):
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
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op is operator.pow or op is operator.ipow:  # a constant exponent has code of its own
            return super().lower_binop(resty, expr, op)
        signature = self.fndesc.calltypes[expr]
        operands = [self._cast_var(*own) for own in zip((expr.lhs, expr.rhs), signature.args)]
        typer = self.context.typing_context
        function = typer.resolve_value_type(op)
        chosen = typer.resolve_function_type(function, signature.args, {})  # `+=` becomes `+`
        result = self.context.get_function(function, chosen)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)


def emit(target: Any, state: Any, inline: bool) -> tuple[Unit, Any]:
    """The kernel's code, and Numba's description of it."""
    unit = Unit(target.codegen())
    description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        state.func_ir, state.typemap, state.return_type, state.calltypes,
        mangler=target.mangler, inline=inline, noalias=False, abi_tags=(),
    )  # fmt: skip
    with target.push_code_library(unit):
        _Lower(target, unit, description, state.func_ir, metadata={}).lower()
    return unit, description
