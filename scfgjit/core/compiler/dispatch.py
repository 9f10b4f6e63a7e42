"""From Python functions to machine code."""

from __future__ import annotations

import logging
import os
import threading
import typing
from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

from scfgjit.core.compiler.cache import load_kernel, save_kernel
from scfgjit.core.compiler.lowering import numba_type
from scfgjit.core.errors import ScfgjitError

# Callees inherit unset options from whichever caller compiles them first, so all are set.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}

_compiling = threading.Lock()
LOADED: dict[Callable[..., Any], Any] = {}  # they own the code
_notices = ["compiling kernels; later runs reuse them"]

if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of its work
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


class _ForLinking(Compiler):
    """Stops at LLVM's IR. Numba would optimise a kernel and make its code once for each caller."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = self.state.targetctx.codegen().create_library("inner")
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        # Callers look a kernel up by its executable, so any built-in of its own will do.
        self.state.targetctx = self.state.targetctx.subtarget()
        self.state.targetctx.get_executable = lambda *_: [].copy


class _ForCalling(Compiler):
    """Tells LLVM that the inner kernels have no other callers, so it may change how they do."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.library = self.state.targetctx.codegen().create_library("entry")
        library.enable_object_caching()
        optimize = library._optimize_final_module

        def optimize_as_a_whole() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            optimize()

        library._optimize_final_module = optimize_as_a_whole


def inner_kernel(function: Callable[..., Any], forceinline: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(
        pipeline_class=_ForLinking, no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS
    )(function)
    resolve = dispatcher.get_call_template
    # Numba would compile one more version for each constant that a caller passes.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return dispatcher


def _compiled(function: Callable[..., Any]) -> Any:
    if numba.config.DISABLE_JIT:
        raise ScfgjitError("NUMBA_DISABLE_JIT is not supported, as kernels run only compiled")
    if (result := load_kernel(function)) is not None:
        return result
    while _notices:
        logging.getLogger("scfgjit").info(_notices.pop())
    hints = typing.get_type_hints(function)
    arguments = tuple(numba_type(kind) for name, kind in hints.items() if name != "return")
    dispatcher = numba.njit(pipeline_class=_ForCalling, nogil=True, forceinline=False, **_OPTIONS)(
        function
    )
    dispatcher.compile(arguments)
    save_kernel(function, result := dispatcher.overloads[arguments])
    return result


def machine_code(function: Callable[..., Any]) -> Any:
    """A callable that releases the GIL, and does not check its arguments' types."""
    if function not in LOADED:
        with _compiling:
            if function not in LOADED:
                LOADED[function] = _compiled(function)
    return LOADED[function].entry_point
