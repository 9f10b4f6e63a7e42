"""Format version 1 held the search's structs as they were. Its rules and n-grams are built anew."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.recipe import Recipe
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.formats.rules.arrays import rules_from
from scfgjit.model.model import Model, compile_lms

_NGRAM = np.dtype(
    {
        "names": ["probability", "backoff", "length"],
        "formats": ["<f4", "<f4", "u1"],
        "offsets": [0, 4, 20],
        "itemsize": 24,
    }
)


def _ngram_table(arrays: Mapping[str, np.ndarray], model: int, count: int) -> NgramTable:
    """A key is the numbers of an n-gram's context and of its last word's unigram."""
    ngrams, keys = arrays["lms.ngrams"].view(_NGRAM), arrays["lms.trie.keys"].view("<i8")
    unigrams = arrays["lms.unigrams"].view("<i4")[model::count]
    word_of = np.full(len(ngrams), -1, np.int32)
    word_of[unigrams] = np.arange(len(unigrams))
    word_of[unigrams[UNKNOWN]] = UNKNOWN
    last_word, table = word_of[keys & LOW_HALF], []
    for length in range(1, int(ngrams["length"][last_word >= 0].max()) + 1):
        prefixes = rows = np.flatnonzero((ngrams["length"] == length) & (last_word >= 0))
        words = np.empty((len(rows), length), np.int32)
        for at in reversed(range(length)):
            words[:, at], prefixes = last_word[prefixes], keys[prefixes] >> 32
        table.append(Ngrams(words, ngrams["probability"][rows], ngrams["backoff"][rows]))
    return table + [Ngrams.none(len(table) + 1)] * bool(table[-1].backoff.any())


def migrated(recipe: Recipe, symbols: Symbols, arrays: Mapping[str, np.ndarray]) -> Model:
    rules, count = rules_from(arrays), len(recipe.lms)
    labels = np.append(rules.label, ~rules.source.values[rules.source.values < 0])
    if labels.max() >= len(symbols.labels) + len(rules):
        raise ValueError("more labels than rules could make")
    lms = compile_lms([_ngram_table(arrays, model, count) for model in range(count)], symbols)
    origin = arrays["grammar.origin"].view("<i4")
    starts = recipe.table_starts()
    tables = [rules.run(first, end) for first, end in zip(starts, starts[1:])]
    return Model.build(recipe, symbols, tables, lms, origin)
