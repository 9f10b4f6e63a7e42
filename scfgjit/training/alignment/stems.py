"""In little text, the forms of a word say more about its translation together than apart."""

from __future__ import annotations

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.text.patterns import JOINED

STEM_LETTERS = 4


def _stem(word: str) -> str:
    return word if word[0] == "⟦" else word.lower()[: STEM_LETTERS + word.startswith(JOINED)]


def as_stems(texts: tuple[Ragged, Ragged], words: Vocabulary) -> tuple[Ragged, Ragged]:
    known: dict[str, int] = {}
    stems = np.array(
        [known.setdefault(_stem(own), len(known)) for own in words.strings()], np.int32
    )
    source, target = (Ragged(text.starts, stems[text.values]) for text in texts)
    return source, target
