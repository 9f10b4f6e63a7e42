"""Translation with synchronous context-free grammars, on Numba kernels.

The names in `__all__` are the API; every module below is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from scfgjit.core.version import __version__ as __version__

__all__ = ["Decoder", "Derivation", "ScfgjitError", "Translation", "load"]

if TYPE_CHECKING:
    from scfgjit.core.errors import ScfgjitError
    from scfgjit.decoding.decoder import Decoder
    from scfgjit.decoding.loading import load
    from scfgjit.results.derivation import Derivation
    from scfgjit.results.translation import Translation

_HOMES = {
    "Decoder": "decoding.decoder",
    "Derivation": "results.derivation",
    "ScfgjitError": "core.errors",
    "Translation": "results.translation",
    "load": "decoding.loading",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` need not wait for Numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'scfgjit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scfgjit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
