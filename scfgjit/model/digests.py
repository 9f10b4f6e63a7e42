"""Short hashes of all that a stored result depends on."""

from __future__ import annotations

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np

from scfgjit.core.mapped import blocks
from scfgjit.core.ragged import Ragged
from scfgjit.core.version import __version__
from scfgjit.formats.io.files import current_encoding
from scfgjit.model.model import Model
from scfgjit.text.markup import read_markup


def digest(*parts: Any) -> str:
    state = hashlib.sha256(__version__.encode())
    for part in parts:
        for item in [part.starts, part.values] if isinstance(part, Ragged) else [part]:
            for block in blocks(item) if isinstance(item, np.ndarray) else [repr(item).encode()]:
                state.update(block)
    return state.hexdigest()[:16]


def _file_digest(path: str) -> str:
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return digest(hashlib.file_digest(file, "sha256").digest(), current_encoding())
    return uuid.uuid4().hex  # a pipe can be read only once, so nothing is kept for it


def input_digest(lines: Iterable[str]) -> str:
    """Of the lines, and of the grammars that they name."""
    lines = list(lines)
    paths = dict.fromkeys(path for line in lines for path in read_markup(line).grammars)
    return digest(lines, *map(_file_digest, paths))


def model_digest(model: Model) -> str:
    lms = (vector.array for _, vector in model.lms.vectors())
    names = (vocabulary.spellings.array for vocabulary in vars(model.symbols).values())
    return digest(model.recipe, model.rules.data.array, model.rules.codebook.array, *lms, *names)
