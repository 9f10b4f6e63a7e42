"""The decorators of all kernels.

`entry` marks a kernel that Python calls; it releases the GIL and is cached on disk.
`kernel` and `inline` mark those that only kernels call. None may allocate, and none is
compiled or loaded before its first use.
"""

from __future__ import annotations

import functools
import logging
import threading
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.types.misc import unliteral

from scfgjit.core.compiler.lowering import numba_type
from scfgjit.core.kernel_cache import kernel_folder
from scfgjit.core.structs import Full, Struct

Function = TypeVar("Function", bound=Callable[..., Any])

# Callees inherit unset options from whichever caller compiles them first, so all are set.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_compiling = threading.Lock()


def _inner(function: Function, forceinline: bool) -> Function:
    dispatcher = numba.njit(no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile one more version for each constant that a caller passes.
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return typing.cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    return _inner(function, forceinline=False)


def inline(function: Function) -> Function:
    return _inner(function, forceinline=True)


class _CompileNotice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not _CompileNotice.given:
            _CompileNotice.given = True
            logging.getLogger("scfgjit").info("compiling kernels; later runs reuse them")

    def on_end(self, ended: Any) -> None:
        pass


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    hints = typing.get_type_hints(function)
    arguments = tuple(numba_type(kind) for name, kind in hints.items() if name != "return")
    dispatcher = numba.njit(nogil=True, forceinline=False, **_OPTIONS)(function)
    if folder := kernel_folder(function.__module__):
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_folder
    with event.install_listener("numba:compile", _CompileNotice()):
        return typing.cast(Callable[..., Any], dispatcher.compile(arguments))


def entry(function: Function) -> Function:
    """Compile `function` for the types that its arguments are annotated with.

    When it runs out of room, the vector is enlarged and the kernel starts again, so it must
    reset its outputs first or resume where it was.
    """
    compiled: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if not compiled:
            with _compiling:
                if not compiled:
                    compiled.append(_compile(function))
        while True:
            try:
                return compiled[0](*arguments)
            except Full:
                for argument in arguments:
                    if isinstance(argument, Struct):
                        argument.enlarge()

    return typing.cast(Function, run)
