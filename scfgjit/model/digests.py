"""Short hashes of all that a stored result depends on."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.version import __version__
from scfgjit.model.model import Model
from scfgjit.model.storage import rule_arrays


def digest(*parts: Any) -> str:
    state = hashlib.sha256(__version__.encode())
    for part in parts:
        for item in [part.starts, part.values] if isinstance(part, Ragged) else [part]:
            is_array = isinstance(item, np.ndarray)
            state.update(np.ascontiguousarray(item).data if is_array else repr(item).encode())
    return state.hexdigest()[:16]


def model_digest(model: Model) -> str:
    lms = model.lms.trie.keys.array, model.lms.ngrams.array, model.lms.unigrams.array
    names = (vocabulary.spellings.array for vocabulary in vars(model.symbols).values())
    return digest(model.recipe, *rule_arrays(model.rules).values(), *lms, *names)
