"""Translation with synchronous context-free grammars, on Numba kernels.

The names in `__all__` are the API; every module below is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from scfgjit.core.version import __version__ as __version__

__all__ = [
    "Decoder",
    "Derivation",
    "Forest",
    "Lattice",
    "ScfgjitError",
    "Score",
    "Translation",
    "load",
    "read_lattice",
    "score",
    "train",
]

if TYPE_CHECKING:
    from scfgjit.core.errors import ScfgjitError
    from scfgjit.core.lattice import Lattice
    from scfgjit.decoding.decoder import Decoder
    from scfgjit.decoding.loading import load
    from scfgjit.evaluate.scores import Score, score
    from scfgjit.formats.lattices import read_lattice
    from scfgjit.results.derivation import Derivation
    from scfgjit.results.forest import Forest
    from scfgjit.results.translation import Translation
    from scfgjit.training.api import train

_HOMES = {
    "Decoder": "decoding.decoder",
    "Derivation": "results.derivation",
    "Forest": "results.forest",
    "Lattice": "core.lattice",
    "ScfgjitError": "core.errors",
    "Score": "evaluate.scores",
    "Translation": "results.translation",
    "load": "decoding.loading",
    "read_lattice": "formats.lattices",
    "score": "evaluate.scores",
    "train": "training.api",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` need not wait for Numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'scfgjit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scfgjit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
