"""Compiles an entry (a kernel that Python calls) from its Python function to object code.

It runs Numba's stages directly, without Numba's dispatchers and pass manager:

1. `inference.py` reads the bytecode and infers the types. Each kernel that the entry calls is
   compiled when inference meets the call (`calls.py`).
2. `emission.py` generates LLVM IR, with the code for structs and vectors from `lowering.py`.
3. `wrapper.py` adds the C function that Python calls.
4. `linking.py` joins and optimises everything, and emits machine code.

Importing this module imports Numba, which is slow, so it is imported only when an entry is missing
from the cache.
"""

from __future__ import annotations

import gc
import typing
from collections.abc import Callable
from typing import Any

from numba.core import compiler, targetconfig
from numba.core.compiler_lock import global_compiler_lock

from scfgjit.core.compiler.contexts import target_context
from scfgjit.core.compiler.emission import emit
from scfgjit.core.compiler.inference import typed_ir
from scfgjit.core.compiler.linking import object_code
from scfgjit.core.compiler.loader import ObjectCode
from scfgjit.core.compiler.lowering import numba_type
from scfgjit.core.compiler.wrapper import python_wrapper


def _numba_flags() -> Any:
    """Return the options for the few built-ins that Numba implements in Python and compiles."""
    flags = compiler.Flags()
    flags.nrt = False  # no allocation and no reference counts
    flags.error_model = "numpy"  # dividing by zero does not raise
    return flags


def compile_entry(function: Callable[..., Any]) -> ObjectCode:
    """Compile a function for the types that its arguments are annotated with."""
    hints = typing.get_type_hints(function)
    argument_types = tuple(numba_type(hint) for name, hint in hints.items() if name != "return")
    was_collecting = gc.isenabled()
    gc.disable()  # the garbage collector would walk the growing IR again and again
    try:
        with global_compiler_lock, targetconfig.ConfigStack().enter(_numba_flags()):
            context = target_context()
            context.refresh()  # loads Numba's implementations of the built-in operations
            typed = typed_ir(context, function, argument_types)
            ir_unit, descriptor = emit(context, typed, inline=False)
            ir_unit.add_ir_module(python_wrapper(context, descriptor))
            return object_code(ir_unit)
    finally:
        if was_collecting:
            gc.enable()
