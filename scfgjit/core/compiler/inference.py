"""Translates a kernel's bytecode to Numba's IR, and infers the type of each variable.

This is the first stage of compiling a kernel, and `emission.py` is the next. It runs only the few
of Numba's passes that kernels need. Numba infers types by applying constraints, about one for each
statement, round after round until no type changes.
"""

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

_Reads = list[tuple[Any, Any]]  # type variables, each with the type that it had when it was read


class _RecordingTypeVars(typeinfer.TypeVarMap):
    """The type variables of a function, with a record of which of them have been looked up."""

    reads: _Reads

    def __getitem__(self, name: str) -> Any:
        variable = super().__getitem__(name)
        self.reads.append((variable, variable.type))
        return variable


class _IncrementalConstraints(typeinfer.ConstraintNetwork):
    """A constraint network that applies a constraint again only if one of its inputs has changed.

    Numba's own network applies every constraint in every round, though most have nothing new to
    look at.
    """

    def __init__(self) -> None:
        super().__init__()
        # For each constraint, what it read when it was last applied without an error.
        self._last_inputs: dict[Any, _Reads] = {}

    def propagate(self, inferer: Any) -> list[Exception]:
        """Run one round of inference, and return the typing errors that it met."""
        typing_errors: list[Exception] = []
        for constraint in self.constraints:
            inputs = self._last_inputs.get(constraint)
            if inputs and all(variable.type is old_type for variable, old_type in inputs):
                continue
            reads: _Reads = []
            inferer.typevars.reads = reads
            try:
                constraint(inferer)
            except errors.TypingError as error:  # a later round may know more
                typing_errors.append(errors.TypingError(str(error), loc=constraint.loc))
            else:
                # The variable that a constraint sets is not one of its inputs. Numba's classes of
                # constraint call it either `target` or `dst`.
                output = getattr(constraint, "target", None) or getattr(constraint, "dst", None)
                self._last_inputs[constraint] = [
                    (variable, read_type) for variable, read_type in reads if variable.var != output
                ]
        inferer.typevars.reads = []
        return typing_errors


def typed_ir(
    target_context: Any, function: Callable[..., Any], argument_types: tuple[Any, ...]
) -> Any:
    """Return a function's IR with its types, given the Numba types of its arguments.

    The result stands in for Numba's compiler state. It has `func_ir`, `typemap` (the type of each
    variable), `calltypes` (the signature of each call or operation) and `return_type`.
    """
    identity = bytecode.FunctionIdentity.from_function(function)
    func_ir = Interpreter(identity).interpret(bytecode.ByteCode(identity))
    state = SimpleNamespace(func_ir=func_ir, typemap=None, calltypes=None)
    rewrite_registry.apply("before-inference", state)
    func_ir = reconstruct_ssa(func_ir)
    func_ir._definitions = build_definitions(func_ir.blocks)

    typing_context = target_context.typing_context
    # `warnings` can be None: only Numba's constraint network uses it, and we replace that.
    inferer = typeinfer.TypeInferer(typing_context, func_ir, warnings=None)
    inferer.constraints = _IncrementalConstraints()
    inferer.typevars = _RecordingTypeVars()
    inferer.typevars.set_context(typing_context)
    inferer.typevars.reads = []
    with typing_context.callstack.register(
        target_context.target, inferer, identity, argument_types
    ):
        arguments = zip(func_ir.arg_names, argument_types, strict=True)
        for index, (name, argument_type) in enumerate(arguments):
            inferer.seed_argument(name, index, argument_type)
        inferer.build_constraint()
        inferer.propagate()
        state.typemap, state.return_type, state.calltypes = inferer.unify()

    # Lowering cannot handle the phi nodes of SSA form, so they become plain assignments.
    state.func_ir = PreLowerStripPhis()._strip_phi_nodes(func_ir)
    state.func_ir._definitions = build_definitions(state.func_ir.blocks)
    return state
