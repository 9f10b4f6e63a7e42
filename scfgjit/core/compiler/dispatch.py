"""From Python functions to machine code: out of the cache, from another process, or compiled."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Any

from scfgjit.core.compiler.cache import kernel_file, load_kernel
from scfgjit.core.compiler.claims import claim
from scfgjit.core.compiler.filling import compile_and_save, compile_if_free
from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.core.compiler.loader import ObjectCode, load_code
from scfgjit.core.errors import ScfgjitError

PATIENCE = 60.0  # seconds; the process that has claimed an entry may have been stopped

_compiling = threading.Lock()
LOADED: dict[Callable[..., Any], Callable[..., Any]] = {}
NOTICE = "compiling kernels; later runs reuse them"
_notices = [NOTICE]

if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of its work
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def _work_ahead(awaited: str) -> None:
    for name in FORECAST.pending():
        if name != awaited and compile_if_free(name):
            FORECAST.note_done(name)
            return
    time.sleep(0.05)


def _compiled(function: Callable[..., Any]) -> ObjectCode:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise ScfgjitError("NUMBA_DISABLE_JIT is not supported, as kernels run only compiled")
    name = f"{function.__module__}.{function.__name__}"
    if (code := load_kernel(name)) is not None:
        return code
    while _notices:
        logging.getLogger("scfgjit").info(_notices.pop())
    deadline = time.monotonic() + PATIENCE
    FORECAST.note_missing(name)
    while code is None:
        with FORECAST.showing():
            with claim(kernel_file(name)) as is_free:
                if is_free or time.monotonic() > deadline:
                    code = load_kernel(name) or compile_and_save(name, function)
            if code is None:
                _work_ahead(name)
    FORECAST.note_done(name)
    return code


def machine_code(function: Callable[..., Any]) -> Callable[..., Any]:
    """A callable that releases the GIL, and does not check the types of its structs."""
    if function not in LOADED:
        with _compiling:
            if function not in LOADED:
                LOADED[function] = load_code(function.__name__, _compiled(function))
    return LOADED[function]
