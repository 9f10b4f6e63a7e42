"""Translate with synchronous context-free grammars, and train them, in Python and Numba.

    decoder = scfgjit.load("moses.ini")  # or a compiled model, or a config of cdec or Joshua
    print(decoder.translate("ein hund läuft .").text)

`train` builds a model from a parallel text, and `score` gives BLEU and chrF. `tune`, `compile` and
the other functions are for experiments. The names in `__all__` are the whole API; every module of
the package is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from scfgjit.core.version import __version__ as __version__

__all__ = [
    "Biparse",
    "Decoder",
    "Derivation",
    "Forest",
    "Lattice",
    "Match",
    "Rule",
    "Rules",
    "ScfgjitError",
    "Score",
    "Translation",
    "biparse",
    "compile",
    "load",
    "read_lattice",
    "reduce",
    "scope",
    "score",
    "sweep",
    "train",
    "tune",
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
    from scfgjit.results.match import Match
    from scfgjit.results.rules import Rule, Rules
    from scfgjit.results.translation import Translation
    from scfgjit.toolkit.experiments import Biparse, biparse, sweep
    from scfgjit.toolkit.models import compile, reduce, scope
    from scfgjit.toolkit.tuning import tune
    from scfgjit.training.api import train

# The module that defines each public name. The imports above are only for type checkers.
_HOMES = {
    "Biparse": "toolkit.experiments",
    "Decoder": "decoding.decoder",
    "Derivation": "results.derivation",
    "Forest": "results.forest",
    "Lattice": "core.lattice",
    "Match": "results.match",
    "Rule": "results.rules",
    "Rules": "results.rules",
    "ScfgjitError": "core.errors",
    "Score": "evaluate.scores",
    "Translation": "results.translation",
    "biparse": "toolkit.experiments",
    "compile": "toolkit.models",
    "load": "decoding.loading",
    "read_lattice": "formats.lattices",
    "reduce": "toolkit.models",
    "scope": "toolkit.models",
    "score": "evaluate.scores",
    "sweep": "toolkit.experiments",
    "train": "training.api",
    "tune": "toolkit.tuning",
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use, so that `--help` need not wait for Numba."""
    if name not in _HOMES:
        raise AttributeError(f"module 'scfgjit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"scfgjit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
