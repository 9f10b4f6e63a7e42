"""Checks the paths and weights that a caller of the API passes, with one clear line for each fault.

Python code can pass any object, and a common mistake is a file's text in place of its path.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection, Iterable, Mapping, Sequence

from scfgjit.core.errors import ScfgjitError, quoted
from scfgjit.formats.io.files import PathLike

Paths = PathLike | Sequence[PathLike]

_MAX_WEIGHT = 1e15  # far above any real weight, and low enough that no score overflows


def require_known(function: str, options: Mapping[str, object], known: Collection[str]) -> None:
    """Raise unless `function` has each of these keyword options."""
    if unknown := sorted(options.keys() - set(known)):
        raise ScfgjitError(f"{function} has no option {unknown[0]!r}")


def require_path(name: str, path: object) -> None:
    """Raise unless the argument called `name` is a path. The file need not exist."""
    if not isinstance(path, str | os.PathLike):
        raise ScfgjitError(f"{name} takes the path of a file, not {type(path).__name__}")
    text = os.fsdecode(path)
    # These suggest the contents of a file; ` ||| ` separates the fields of a rule.
    if ("\n" in text or "\0" in text or " ||| " in text) and not os.path.exists(text):
        raise ScfgjitError(f"{name} takes the path of a file, not its text: {quoted(text)}")


def as_path_list(paths: Paths) -> list[PathLike]:
    """Return one path, or several, as a list."""
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes):
        return list(paths)
    return [paths]


def checked_weights(weights: Mapping[str, float]) -> dict[str, float]:
    """Return a copy of the weights as floats. Raise unless they map names to finite numbers."""
    for name, value in weights.items():
        if not isinstance(name, str):
            raise ScfgjitError(f"a weight's name must be a string, not {name!r}")
        if not (isinstance(value, numbers.Real) and abs(float(value)) < _MAX_WEIGHT):
            raise ScfgjitError(f"the weight of {name} must be a finite number, not {value!r}")
    return {name: float(value) for name, value in weights.items()}
