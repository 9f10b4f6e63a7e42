"""Short hashes (*digests*) that name saved results, so that an interrupted run can resume.

The results are those of training steps, and of `scfgjit sweep`, which decodes with many settings.
Each is saved under the digest of everything that it depends on, and is used again if a later run
computes the same digest. Every digest includes the package's version.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterable
from typing import Any

import numpy as np

from scfgjit.core.mapped import byte_blocks
from scfgjit.core.ragged import Ragged
from scfgjit.core.version import __version__
from scfgjit.formats.io.files import current_encoding
from scfgjit.model import schema
from scfgjit.model.model import Model
from scfgjit.model.storage import stored_arrays
from scfgjit.text.markup import read_markup

# The arrays that stand for a model in its digest, by their names in a compiled file. They leave
# out the indexes and the sorted rule lists, which follow from these arrays and the model's
# configuration (its recipe).
_DIGESTED_ARRAYS = (
    "grammar.rules.data",
    "grammar.rules.codebook",
    *(array.name for array in schema.LM_ARRAYS),
    "words.spellings",
    "labels.spellings",
    "features.spellings",
    "memory.pairs.data",
    "memory.texts.keys",
)


def digest(*parts: Any) -> str:
    """Return a hash of 16 hex digits. Arrays are hashed as bytes, and other values by `repr`."""
    hasher = hashlib.sha256(__version__.encode())
    for part in parts:
        for value in [part.starts, part.values] if isinstance(part, Ragged) else [part]:
            if isinstance(value, np.ndarray):
                for block in byte_blocks(value):
                    hasher.update(block)
            else:
                hasher.update(repr(value).encode())
    return hasher.hexdigest()[:16]


def file_digest(path: str) -> str:
    """Return the digest of a file's bytes and encoding, or a random one if it is unreadable."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return digest(hashlib.file_digest(file, "sha256").digest(), current_encoding())
    # Hashing a pipe would consume it. A random digest makes sure that no saved result is reused.
    return uuid.uuid4().hex


def input_digest(lines: Iterable[str]) -> str:
    """Return the digest of input lines, and of the grammar files that their `<seg>` tags name."""
    lines = list(lines)
    grammar_paths = dict.fromkeys(path for line in lines for path in read_markup(line).grammars)
    return digest(lines, *map(file_digest, grammar_paths))


def model_digest(model: Model) -> str:
    """Return the digest of a model's recipe, rules, language models and vocabularies.

    It is taken from the model as a compiled file would hold it, so it does not depend on the names
    or the order of any attributes in memory.
    """
    arrays = stored_arrays(model)
    recipe = schema.RECIPE.to_json(model.recipe)
    return digest(recipe, *(arrays[name] for name in _DIGESTED_ARRAYS))
