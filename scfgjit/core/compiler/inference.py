"""From bytecode to Numba's typed IR, by the few of its passes that kernels need."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import bytecode, errors, typeinfer
from numba.core.interpreter import Interpreter
from numba.core.ir_utils import build_definitions
from numba.core.rewrites import rewrite_registry
from numba.core.ssa import reconstruct_ssa
from numba.core.typed_passes import PreLowerStripPhis


class _Watched(typeinfer.TypeVarMap):
    """Notes which variables a constraint looks at."""

    seen: list[tuple[Any, Any]]

    def __getitem__(self, name: str) -> Any:
        variable = super().__getitem__(name)
        self.seen.append((variable, variable.type))
        return variable


class _Constraints(typeinfer.ConstraintNetwork):
    """Numba would apply every constraint in every round; most have nothing new to look at."""

    def __init__(self) -> None:
        super().__init__()
        self._inputs: dict[Any, list[tuple[Any, Any]]] = {}

    def propagate(self, inferer: Any) -> list[Exception]:
        faults: list[Exception] = []
        for constraint in self.constraints:
            inputs = self._inputs.get(constraint)
            if inputs and all(variable.type is kind for variable, kind in inputs):
                continue
            seen = inferer.typevars.seen = []
            try:
                constraint(inferer)
            except errors.TypingError as error:  # a later round may know more
                faults.append(errors.TypingError(str(error), loc=constraint.loc))
            else:
                target = getattr(constraint, "target", None) or getattr(constraint, "dst", None)
                self._inputs[constraint] = [own for own in seen if own[0].var != target]
        inferer.typevars.seen = []
        return faults


def typed_ir(target: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """A compiler state with `func_ir`, `typemap`, `return_type` and `calltypes`."""
    identity = bytecode.FunctionIdentity.from_function(function)
    code = Interpreter(identity).interpret(bytecode.ByteCode(identity))
    state = SimpleNamespace(func_ir=code, typemap=None, calltypes=None)
    rewrite_registry.apply("before-inference", state)
    code = state.func_ir = reconstruct_ssa(code)
    code._definitions = build_definitions(code.blocks)

    typer = target.typing_context
    inferer = typeinfer.TypeInferer(typer, code, warnings=None)  # only its own network uses them
    inferer.constraints, inferer.typevars = _Constraints(), _Watched()
    inferer.typevars.set_context(typer)
    inferer.typevars.seen = []
    with typer.callstack.register(target.target, inferer, identity, arguments):
        for index, (name, kind) in enumerate(zip(code.arg_names, arguments, strict=True)):
            inferer.seed_argument(name, index, kind)
        inferer.build_constraint()
        inferer.propagate()
        state.typemap, state.return_type, state.calltypes = inferer.unify()
    state.func_ir = PreLowerStripPhis()._strip_phi_nodes(code)
    state.func_ir._definitions = build_definitions(state.func_ir.blocks)
    return state
