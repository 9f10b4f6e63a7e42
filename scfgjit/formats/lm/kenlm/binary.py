"""Reads a KenLM binary file of any kind into n-gram tables.

`probing.py` or `trie.py` lists the n-grams in the file's word numbers. This module checks their
values and renumbers the words for the model's vocabulary.
"""

from __future__ import annotations

import io
import unicodedata

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ngram_table import IMPOSSIBLE, Ngrams, NgramTable
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.formats.io.files import PathLike, current_encoding
from scfgjit.formats.lm.kenlm.layout import (
    PROBING,
    REST_PROBING,
    ROWS_AT_ONCE,
    BinaryFile,
    DamagedError,
    UnsupportedError,
)
from scfgjit.formats.lm.kenlm.probing import read_probing
from scfgjit.formats.lm.kenlm.trie import read_trie


def _decode_word(word: bytes) -> str:
    """Decode a word as UTF-8, or else by `--encoding`, and normalise it to NFC."""
    try:
        return unicodedata.normalize("NFC", word.decode())
    except UnicodeDecodeError:
        if (encoding := current_encoding()) is None:
            raise UnsupportedError("a word in it is not UTF-8; give --encoding") from None
        return unicodedata.normalize("NFC", word.decode(encoding, "replace")).replace("\n", " ")


def _renumber(ngrams: Ngrams, vocabulary_ids: np.ndarray) -> None:
    """Check the n-grams' values, and map their words through `vocabulary_ids`, in place."""
    for first in range(0, len(ngrams.words), ROWS_AT_ONCE):
        words, probability, backoff = (column[first : first + ROWS_AT_ONCE] for column in ngrams)
        with np.errstate(invalid="ignore"):
            probability[probability == -np.inf] = IMPOSSIBLE
            # NaN fails this comparison, and so does a value that is as good as infinite.
            if not (np.abs(np.append(probability, backoff)) < 1e30).all():
                raise DamagedError("one of its values is not a number")
        if words.min() < 0 or words.max() >= len(vocabulary_ids):
            raise DamagedError("it has fewer words than its n-grams use")
        words[:] = vocabulary_ids[words]
        # KenLM stores a backoff of -0 to flag that no longer n-gram extends this one. Clear it.
        backoff[(backoff == 0) & np.signbit(backoff)] = 0


def read_binary(path: PathLike, stream: io.BufferedIOBase, words: Vocabulary) -> NgramTable:
    """Read a KenLM file from `stream`, and add its words to `words`. `path` is for messages."""
    try:
        file = BinaryFile(stream)
        table = read_probing(file) if file.kind in (PROBING, REST_PROBING) else read_trie(file)
        vocabulary_ids = np.array(words.intern_all(map(_decode_word, file.read_words())), np.int32)
        for ngrams in table:
            _renumber(ngrams, vocabulary_ids)
        return table
    except DamagedError as error:
        raise file_error(path, None, f"the KenLM file is damaged: {error}") from None
    except UnsupportedError as error:
        raise file_error(path, None, f"this KenLM file cannot be read: {error}") from None
