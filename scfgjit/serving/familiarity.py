"""How much of a text a model knows as its source language, and as its target."""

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

_LETTERS = regex.compile(r"[\p{L}\p{M}]+")
_ENOUGH = 2000  # characters


class _Words(Struct):
    grammar: Grammar
    lms: LanguageModels
    tables: int
    words = vector(np.int32)
    in_source = vector(np.uint8)  # per word, and so is the next
    in_target = vector(np.uint8)


@entry
def _recognise(work: _Words) -> None:
    """A source word starts some rule, and a target word is in the first LM."""
    for at in range(len(work.words)):
        word = work.words[at]
        if word == NONE:
            continue
        for table in range(work.tables):
            root = longer_pattern(work.grammar, NONE, table)
            if root != NONE and longer_pattern(work.grammar, root, word) != NONE:
                work.in_source[at] = 1
        if work.lms.count and unigram_of(work.lms, 0, word) != unigram_of(work.lms, 0, UNKNOWN):
            work.in_target[at] = 1


def familiarity(engine: Engine, text: str) -> tuple[float, float]:
    """The shares of its letters that are in known words, as they are or in lower case."""
    runs = _LETTERS.findall(unicodedata.normalize("NFC", text[:_ENOUGH]))
    if not (words := [word for run in runs for word in (run if is_dense(run) else [run])]):
        return 0.0, 0.0
    numbers = engine.lexicon.numbers([*words, *map(str.lower, words)])
    in_source, in_target = np.zeros((2, len(numbers)), np.uint8)
    space = engine.space
    work = _Words(
        grammar=space.grammar, lms=space.lms, tables=len(space.recipe.tables),
        words=np.array(numbers, np.int32), in_source=in_source, in_target=in_target,
    )  # fmt: skip
    _recognise(work)
    lengths = list(map(len, words))
    known = (own.reshape(2, -1).max(axis=0) for own in (in_source, in_target))
    source, target = (float(np.average(own, weights=lengths)) for own in known)
    return source, target
