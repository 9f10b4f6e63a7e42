"""Checks a language model once it is read, whichever format it came in.

A missing sentence marker or a word that is listed twice earns a warning, and the model still loads.

The readers normalise words to NFC, which can make one word of two that differ only in how their
accents are encoded. Such a word is called *merged* here.
"""

from __future__ import annotations

import logging

import numpy as np

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN, Vocabulary
from scfgjit.formats.io.files import PathLike

_EFFECT_IF_MISSING = {
    BEGIN: "a sentence's first words are scored without it",
    END: "each sentence's end is scored as an unknown word",
}


def warn(path: PathLike, cause: str) -> None:
    """Log a warning that names the file."""
    logging.getLogger("scfgjit").warning(str(file_error(path, None, cause)))


def _put_likeliest_first(ngrams: Ngrams, is_merged: np.ndarray) -> None:
    """Sort the n-grams that hold a merged word by falling probability, in place.

    If an n-gram is listed twice, its first row is used, as in KenLM. After this sort, that is the
    likelier row. `is_merged` is indexed by word.
    """
    rows = np.flatnonzero(is_merged[ngrams.words].any(axis=1))
    sorted_rows = rows[np.argsort(-ngrams.probability[rows], kind="stable")]
    for column in ngrams:
        column[rows] = column[sorted_rows]


def _warn_of_repeats(
    path: PathLike, words: Vocabulary, repeated: list[int], merged: list[int]
) -> None:
    example = quoted(words.spell((merged or repeated)[0]))
    subject = f"{example} and {len(repeated) - 1} more are" if repeated[1:] else f"{example} is"
    if merged:
        remedy = ", perhaps with accents in two forms; the likelier is kept"
    else:
        remedy = "; the first is kept"
    warn(path, f"{subject} listed twice{remedy}")


def check_lm(path: PathLike, table: NgramTable, words: Vocabulary) -> NgramTable:
    """Warn of the model's faults, and return its table without repeated 1-grams, except <unk>'s."""
    counts = np.bincount(table[0].words[:, 0], minlength=len(words))
    if missing := [marker for marker in _EFFECT_IF_MISSING if not counts[marker]]:
        names = " or ".join(map(words.spell, missing))
        effects = ", and ".join(_EFFECT_IF_MISSING[marker] for marker in missing)
        warn(path, f"the model has no {names}: {effects}")
    # <unk> may be listed twice, since <UNK> is read as <unk>. Its later row is the one used.
    counts[UNKNOWN] = 1
    repeated = np.flatnonzero(counts > 1).tolist()
    if not repeated:
        return table
    # Only a word beyond ASCII can have been merged, so any such repeat is assumed to be.
    merged = [word for word in repeated if not words.spell(word).isascii()]
    _warn_of_repeats(path, words, repeated, merged)
    if merged:
        is_merged = np.bincount(merged, minlength=len(words)) > 0
        for ngrams in table:
            _put_likeliest_first(ngrams, is_merged)
    unigrams = table[0].words[:, 0]
    is_kept = unigrams == UNKNOWN
    _, first_rows = np.unique(unigrams, return_index=True)
    is_kept[first_rows] = True
    return [Ngrams(*(column[is_kept] for column in table[0])), *table[1:]]
