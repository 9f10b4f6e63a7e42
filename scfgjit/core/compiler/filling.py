"""Compiling an entry into the cache, in this process or in a helper."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from scfgjit.core.compiler.cache import is_cached, kernel_file, save_kernel
from scfgjit.core.compiler.claims import claim
from scfgjit.core.compiler.loader import ObjectCode


def compile_and_save(name: str, function: Callable[..., Any]) -> ObjectCode:
    from scfgjit.core.compiler.pipeline import compile_entry

    save_kernel(name, code := compile_entry(function))
    return code


def compile_if_free(name: str) -> bool:
    """Put an entry in the cache, unless it is there or another process is at it."""
    with claim(kernel_file(name)) as is_free:
        if not is_free or is_cached(name):
            return False
        module, _, own = name.rpartition(".")
        if (entry := getattr(importlib.import_module(module), own, None)) is not None:
            compile_and_save(name, entry.__wrapped__)
        return True
