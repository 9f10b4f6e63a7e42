"""In little text, the forms of a word say more about its translation together than apart."""

from __future__ import annotations

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.text.raw.patterns import JOINED

STEM_LETTERS = 4


def _stem(word: str, letters: int) -> str:
    return word if word[0] == "⟦" else word.lower()[: letters + word.startswith(JOINED)]


def stem_numbers(words: Vocabulary, letters: int = STEM_LETTERS) -> np.ndarray:
    known: dict[str, int] = {}
    stems = (_stem(word, letters) for word in words.strings())
    return np.array([known.setdefault(stem, len(known)) for stem in stems], np.int32)


def as_stems(texts: tuple[Ragged, Ragged], words: Vocabulary) -> tuple[Ragged, Ragged]:
    stems = stem_numbers(words)
    source, target = (Ragged(text.starts, stems[text.values]) for text in texts)
    return source, target
