"""Measures how much of a text a model knows, as its source language and as its target language.

This is all the language identification that the server has. `pairs.py` uses it for `/detect` and
`source=auto`, which need only choose among the languages of the loaded models.
"""

from __future__ import annotations

import unicodedata

import numpy as np
import regex

from scfgjit.core.jit import entry
from scfgjit.core.structs import NONE, Struct, vector
from scfgjit.core.vocabulary import UNKNOWN
from scfgjit.decoding.engine import Engine
from scfgjit.grammar.trie import Grammar, longer_pattern
from scfgjit.lm.carry import unigram_of
from scfgjit.lm.tables import LanguageModels
from scfgjit.text.raw.joiners import is_dense

_LETTER_RUN = regex.compile(r"[\p{L}\p{M}]+")  # letters with their combining marks
_SAMPLE_LENGTH = 2000  # characters; this many are enough to tell a language


class _WordLookup(Struct):
    """The inputs and the results of `_recognise`."""

    grammar: Grammar
    lms: LanguageModels
    table_count: int  # of rule tables
    words = vector(np.int32)  # vocabulary ids, with NONE for a word that the model lacks
    in_source = vector(np.uint8)  # result, per word: 1 if some rule's source side starts with it
    in_target = vector(np.uint8)  # result, per word: 1 if the first LM has it


@entry
def _recognise(lookup: _WordLookup) -> None:
    """Set `in_source` and `in_target` for the words that the model knows. Both start as zeros."""
    for at in range(len(lookup.words)):
        word = lookup.words[at]
        if word == NONE:
            continue
        for table in range(lookup.table_count):
            # The first step in the rule trie picks the table, and the second the first word.
            root = longer_pattern(lookup.grammar, NONE, table)
            if root != NONE and longer_pattern(lookup.grammar, root, word) != NONE:
                lookup.in_source[at] = 1
        lms = lookup.lms
        # An LM gives a word that it lacks the unigram of `<unk>`.
        if lms.model_count and unigram_of(lms, 0, word) != unigram_of(lms, 0, UNKNOWN):
            lookup.in_target[at] = 1


def familiarity(engine: Engine, text: str) -> tuple[float, float]:
    """Return the shares of the text's letters in known source words, and in known target words.

    A word counts as known if the model has it as it is written or in lower case. In a script
    without spaces, each character is taken for a word.
    """
    runs = _LETTER_RUN.findall(unicodedata.normalize("NFC", text[:_SAMPLE_LENGTH]))
    words = [word for run in runs for word in (run if is_dense(run) else [run])]
    if not words:
        return 0.0, 0.0
    # Each word is looked up twice: the first half is as written, and the second in lower case.
    word_ids = engine.lexicon.numbers([*words, *map(str.lower, words)])
    in_source, in_target = np.zeros((2, len(word_ids)), np.uint8)
    space = engine.space
    lookup = _WordLookup(
        grammar=space.grammar, lms=space.lms, table_count=len(space.recipe.tables),
        words=np.array(word_ids, np.int32), in_source=in_source, in_target=in_target,
    )  # fmt: skip
    _recognise(lookup)
    lengths = list(map(len, words))

    def known_share(flags: np.ndarray) -> float:
        is_known = flags.reshape(2, -1).max(axis=0)  # as written, or in lower case
        return float(np.average(is_known, weights=lengths))

    return known_share(in_source), known_share(in_target)
