"""Opening compiled models of format version 1, by building them anew.

Version 1 stored the rules as plain columns and the language models as one trie of n-grams, along
with search tables derived from them (`targets.*`, `costs.*` and most of `grammar.*`). This module
reads the rules and the n-grams, and derives the rest again. `storage.py` reads the recipe (the
configuration) and the vocabularies, which both versions store alike.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.recipe import Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.formats.rules.arrays import rules_from_arrays
from scfgjit.model.model import Model, compile_lms

# The fields that are still needed of a 24-byte record in the array `lms.ngrams`.
_NGRAM = np.dtype(
    {
        "names": ["probability", "backoff", "length"],
        "formats": ["<f4", "<f4", "u1"],
        "offsets": [0, 4, 20],
        "itemsize": 24,
    }
)


def _ngram_table(arrays: Mapping[str, np.ndarray], lm: int, lm_count: int) -> NgramTable:
    """List the n-grams of one language model, from the trie that all the models share.

    The high 32 bits of an n-gram's key are the number of its context (the n-gram without its last
    word), and the low 32 bits are the number of its last word's unigram.
    """
    ngrams = arrays["lms.ngrams"].view(_NGRAM)
    keys = arrays["lms.trie.keys"].view("<i8")
    # The stored array is indexed by [word * lm_count + lm].
    unigram_of_word = arrays["lms.unigrams"].view("<i4")[lm::lm_count]
    word_of_unigram = np.full(len(ngrams), -1, np.int32)  # stays -1 for other LMs' unigrams
    word_of_unigram[unigram_of_word] = np.arange(len(unigram_of_word))
    # All the words that the model lacks share the unigram of <unk>.
    word_of_unigram[unigram_of_word[UNKNOWN]] = UNKNOWN
    last_word = word_of_unigram[keys & LOW_HALF]
    is_in_this_lm = last_word >= 0

    table = []
    for length in range(1, int(ngrams["length"][is_in_this_lm].max()) + 1):
        rows = np.flatnonzero((ngrams["length"] == length) & is_in_this_lm)
        words = np.empty((len(rows), length), np.int32)
        prefixes = rows
        for position in reversed(range(length)):
            words[:, position] = last_word[prefixes]
            prefixes = keys[prefixes] >> 32
        table.append(Ngrams(words, ngrams["probability"][rows], ngrams["backoff"][rows]))
    # The backoffs of a table's highest order are ignored, so an empty order is added to keep them.
    if table[-1].backoff.any():
        table.append(Ngrams.empty(len(table) + 1))
    return table


def rebuild_version_1(recipe: Recipe, symbols: Symbols, arrays: Mapping[str, np.ndarray]) -> Model:
    """Build a model from the arrays of a version 1 file, which are given as bytes."""
    rules = rules_from_arrays(arrays)
    gap_labels = ~rules.source.values[rules.source.values < 0]  # a nonterminal is stored as ~label
    # A huge label in a damaged file would make the build allocate too much. Labels without a name
    # come from binarization and each has a rule, which bounds their number.
    if np.append(rules.label, gap_labels).max() >= len(symbols.labels) + len(rules):
        raise ValueError("more labels than rules could make")
    lm_count = len(recipe.lms)
    lms = compile_lms([_ngram_table(arrays, lm, lm_count) for lm in range(lm_count)], symbols)
    origin = arrays["grammar.origin"].view("<i4")
    tables = [rules.run(first, end) for first, end in itertools.pairwise(recipe.table_starts())]
    return Model.build(recipe, symbols, tables, lms, origin)
