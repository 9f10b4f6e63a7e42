"""A binary file of any kind, in a model's word numbers."""

from __future__ import annotations

import io
import unicodedata

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ngram_table import IMPOSSIBLE, Ngrams, NgramTable
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.formats.io.files import PathLike, current_encoding
from scfgjit.formats.lm.kenlm.layout import ROWS_AT_ONCE, Damaged, Layout, Unsupported
from scfgjit.formats.lm.kenlm.probing import list_probing
from scfgjit.formats.lm.kenlm.trie import list_trie

_PROBING = (0, 1)


def _spelled(word: bytes) -> str:
    try:
        return unicodedata.normalize("NFC", word.decode())
    except UnicodeDecodeError:
        if (encoding := current_encoding()) is None:
            raise Unsupported("a word in it is not UTF-8; give --encoding") from None
        return unicodedata.normalize("NFC", word.decode(encoding, "replace")).replace("\n", " ")


def _renumber(ngrams: Ngrams, numbers: np.ndarray) -> None:
    for first in range(0, len(ngrams.words), ROWS_AT_ONCE):
        words, probability, backoff = (column[first : first + ROWS_AT_ONCE] for column in ngrams)
        with np.errstate(invalid="ignore"):
            probability[probability == -np.inf] = IMPOSSIBLE
            if not (np.abs(np.append(probability, backoff)) < 1e30).all():
                raise Damaged("one of its values is not a number")
        if words.min() < 0 or words.max() >= len(numbers):
            raise Damaged("it has fewer words than its n-grams use")
        words[:] = numbers[words]
        backoff[(backoff == 0) & np.signbit(backoff)] = 0


def read_binary(path: PathLike, file: io.BufferedIOBase, words: Vocabulary) -> NgramTable:
    try:
        layout = Layout(file)
        table = list_probing(layout) if layout.kind in _PROBING else list_trie(layout)
        numbers = np.array(words.intern_all(map(_spelled, layout.words())), np.int32)
        for ngrams in table:
            _renumber(ngrams, numbers)
        return table
    except Damaged as error:
        raise file_error(path, None, f"the KenLM file is damaged: {error}") from None
    except Unsupported as error:
        raise file_error(path, None, f"this KenLM file cannot be read: {error}") from None
