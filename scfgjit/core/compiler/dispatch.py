"""Gets the machine code of a kernel: from the cache, from another process, or by compiling it.

An *entry* is a kernel that Python calls, and `core/jit.py` calls `machine_code` each time it does.
If another process is already compiling the entry, this process compiles other entries that it will
need (`forecast.py`) while it waits.
"""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Any

from scfgjit.core.compiler.cache import entry_name, load_kernel
from scfgjit.core.compiler.filling import claim, compile_and_save, compile_if_free
from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.core.compiler.loader import ObjectCode, load_code
from scfgjit.core.errors import ScfgjitError

# How long to wait for another process that is compiling an entry. After that, this process compiles
# the entry itself, since the other may have been suspended.
MAX_WAIT_SECONDS = 60.0
_POLL_SECONDS = 0.05

NOTICE = "compiling kernels; later runs reuse them"
_unsent_notices = [NOTICE]  # emptied at the first cache miss, so the notice is logged once

# Maps the Python function of each entry that is ready to its compiled version.
LOADED: dict[Callable[..., Any], Callable[..., Any]] = {}

_loading = threading.Lock()  # lets one thread at a time load or compile an entry


def _renew_lock() -> None:
    """Replace the lock in a forked child, where the thread that held it does not exist."""
    global _loading
    _loading = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _compile_another_or_wait(awaited: str) -> None:
    """Compile an expected entry other than `awaited`, or sleep if all are done or being done."""
    for name in FORECAST.pending():
        if name != awaited and compile_if_free(name):
            FORECAST.note_done(name)
            return
    time.sleep(_POLL_SECONDS)


def _load_or_compile(function: Callable[..., Any]) -> ObjectCode:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise ScfgjitError("NUMBA_DISABLE_JIT is not supported, as kernels run only compiled")
    name = entry_name(function)
    code = load_kernel(name)
    if code is not None:
        return code
    if _unsent_notices:
        logging.getLogger("scfgjit").info(_unsent_notices.pop())
    deadline = time.monotonic() + MAX_WAIT_SECONDS
    FORECAST.note_missing(name)
    while code is None:
        with FORECAST.show_progress():
            with claim(name) as is_free:  # false while another process is compiling it
                if is_free or time.monotonic() > deadline:
                    # Another process may have finished the entry since the last look.
                    code = load_kernel(name) or compile_and_save(name, function)
            if code is None:
                _compile_another_or_wait(name)
    FORECAST.note_done(name)
    return code


def machine_code(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the compiled version of an entry's Python function.

    The result releases the GIL while it runs. It does not check that its struct arguments are of
    the annotated classes.
    """
    if function not in LOADED:
        with _loading:
            if function not in LOADED:
                LOADED[function] = load_code(function.__name__, _load_or_compile(function))
    return LOADED[function]
