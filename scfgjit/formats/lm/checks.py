"""What a language model that loads may still have wrong, whichever format it came in."""

from __future__ import annotations

import logging

import numpy as np

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN, Vocabulary
from scfgjit.formats.io.files import PathLike

_WITHOUT = {
    BEGIN: "a sentence's first words are scored without it",
    END: "each sentence's end is scored as an unknown word",
}


def warn(path: PathLike, cause: str) -> None:
    logging.getLogger("scfgjit").warning(str(file_error(path, None, cause)))


def _put_likeliest_first(ngrams: Ngrams, is_merged: np.ndarray) -> None:
    """Of a repeated n-gram the first counts, as in KenLM."""
    merged = np.flatnonzero(is_merged[ngrams.words].any(axis=1))
    rows = merged[np.argsort(-ngrams.probability[merged], kind="stable")]
    for column in ngrams:
        column[merged] = column[rows]


def checked(path: PathLike, table: NgramTable, words: Vocabulary) -> NgramTable:
    """The table with one 1-gram for each word."""
    counts = np.bincount(table[0].words[:, 0], minlength=len(words))
    if missing := [marker for marker in _WITHOUT if not counts[marker]]:
        names, effects = map(words.spell, missing), (_WITHOUT[marker] for marker in missing)
        warn(path, f"the model has no {' or '.join(names)}: {', and '.join(effects)}")
    counts[UNKNOWN] = 1  # <unk> and <UNK> are one word, and the later entry counts
    if not (repeated := np.flatnonzero(counts > 1).tolist()):
        return table
    # Composing accents can make one word of two that the model's own tool tells apart.
    merged = [word for word in repeated if not words.spell(word).isascii()]
    others = f" and {len(repeated) - 1} more are" if repeated[1:] else " is"
    kept = ", perhaps with accents in two forms; the likelier" if merged else "; the first"
    warn(path, f"{quoted(words.spell((merged or repeated)[0]))}{others} listed twice{kept} is kept")
    if merged:
        is_merged = np.bincount(merged, minlength=len(words)) > 0
        for ngrams in table:
            _put_likeliest_first(ngrams, is_merged)
    unigrams = table[0].words[:, 0]
    is_kept = unigrams == UNKNOWN
    is_kept[np.unique(unigrams, return_index=True)[1]] = True
    return [Ngrams(*(column[is_kept] for column in table[0])), *table[1:]]
