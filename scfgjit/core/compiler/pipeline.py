"""Compiles an entry, with Numba's stages but without its dispatchers and pass manager."""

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


def _flags() -> Any:
    """For the few functions that Numba itself writes in Python."""
    flags = compiler.Flags()
    flags.nrt, flags.error_model = False, "numpy"
    return flags


def compile_entry(function: Callable[..., Any]) -> ObjectCode:
    hints = typing.get_type_hints(function)
    arguments = tuple(numba_type(kind) for name, kind in hints.items() if name != "return")
    was_collecting = gc.isenabled()
    gc.disable()  # it would walk the growing IR again and again
    try:
        with global_compiler_lock, targetconfig.ConfigStack().enter(_flags()):
            target = target_context()
            target.refresh()
            state = typed_ir(target, function, arguments)
            unit, description = emit(target, state, inline=False)
            unit.add_ir_module(python_wrapper(target, description))
            return object_code(unit)
    finally:
        if was_collecting:
            gc.enable()
