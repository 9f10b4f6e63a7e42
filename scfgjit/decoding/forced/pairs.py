"""Sentence pairs in a model's numbers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import BEGIN, COPY, END, UNKNOWN, Lookup, Vocabulary
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.io.files import tokens
from scfgjit.model.model import Model
from scfgjit.text.numbered import Lines, Sentences


class Pairs(NamedTuple):
    source: Sentences
    target: Ragged
    source_words: np.ndarray  # all of them, in any order

    def framed_target(self, number: int) -> list[int]:
        return [BEGIN, *self.target.row(number), END]


def _raw_words(lines: Lines, language: str, known: Vocabulary) -> Iterator[list[str]]:
    """The rules have a sentence's first word in the form that it has elsewhere."""
    from scfgjit.text.raw.legacy import LegacyText

    lookup = Lookup(vocabulary=known)
    for words in map(LegacyText(language).split, lines):
        if words and lookup.numbers_of([words[0].lower()])[0] > COPY:
            words[0] = words[0].lower()
        yield words


def encode_pairs(model: Model, source: Lines, target: Lines) -> tuple[Model, Pairs]:
    """With a model that has a number for each of their words."""
    lexicon, words, language = Lexicon(model), model.symbols.words, model.recipe.raw_target
    if pipeline := lexicon.pipeline:
        both = itertools.chain.from_iterable(
            own[:2] for own in map(pipeline.encode_pair, source, target)
        )
        sources, targets = Sentences.of(both).alternating()
    else:
        sources = Sentences.of(map(lexicon.split, source))
        targets = Sentences.of(
            _raw_words(target, language, words) if language else map(tokens, target)
        )
    forms = lexicon.escaped(targets.spellings) + lexicon.source_forms(sources.spellings)
    model, numbers = model.with_words(forms)
    numbers, source_words = np.split(numbers, [len(targets.spellings)])
    numbers[numbers <= COPY] = UNKNOWN  # a marker in the text is no marker
    renumbered = Ragged(targets.numbers.starts, numbers[targets.numbers.values])
    return model, Pairs(sources, renumbered, source_words)
