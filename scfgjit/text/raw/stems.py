"""Group words by a crude stem that needs no knowledge of the language: their first letters."""

from __future__ import annotations

import numpy as np

from scfgjit.core.vocabulary import Vocabulary
from scfgjit.text.raw.patterns import JOINED


def _stem(word: str, letters: int) -> str:
    if word[0] == "⟦":  # a placeholder, such as ⟦number⟧, stays whole
        return word
    # JOINED marks a token that had no space before it. The mark does not count as a letter.
    if word.startswith(JOINED):
        letters += 1
    return word.lower()[:letters]


def stem_ids(words: Vocabulary, letters: int) -> np.ndarray:
    """Return a stem id for each word. Words share it if their first letters agree, case aside."""
    ids: dict[str, int] = {}
    stems = (_stem(word, letters) for word in words.strings())
    return np.array([ids.setdefault(stem, len(ids)) for stem in stems], np.int32)
