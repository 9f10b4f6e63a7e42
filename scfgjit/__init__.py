"""Translation with synchronous context-free grammars, on Numba kernels.

The names in `__all__` are the API; every module below is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["Decoder", "Derivation", "ScfgjitError", "Translation", "load"]

if TYPE_CHECKING:
    from scfgjit.core.errors import ScfgjitError
    from scfgjit.decoder import Decoder
    from scfgjit.loading import load
    from scfgjit.translation import Derivation, Translation

_HOMES = {
    "Decoder": "decoder",
    "Derivation": "translation",
    "ScfgjitError": "core.errors",
    "Translation": "translation",
    "load": "loading",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` need not wait for Numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'scfgjit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scfgjit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
