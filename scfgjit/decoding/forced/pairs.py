"""Sentence pairs in a model's numbers."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.vocabulary import BEGIN, COPY, END, UNKNOWN, Vocabulary
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.formats.files import tokens
from scfgjit.model.model import Model


class Pairs(NamedTuple):
    source: list[list[str]]
    target: Ragged
    source_words: np.ndarray  # all of them, in any order

    def framed_target(self, number: int) -> list[int]:
        return [BEGIN, *self.target.row(number), END]


def _raw_words(lines: Sequence[str], language: str, known: Vocabulary) -> list[list[str]]:
    """The rules have a sentence's first word in the form that it has elsewhere."""
    from scfgjit.text.tokenizer import RawText

    sentences = list(map(RawText(language).split, lines))
    filled = [words for words in sentences if words]
    for words, lower in zip(filled, known.find_all(words[0].lower() for words in filled)):
        words[0] = words[0].lower() if lower > COPY else words[0]
    return sentences


def encode_pairs(model: Model, source: Sequence[str], target: Sequence[str]) -> tuple[Model, Pairs]:
    """With a model that has a number for each of their words."""
    lexicon, words, language = Lexicon(model), model.symbols.words, model.recipe.raw_target
    sources = list(map(lexicon.split, source))
    targets = _raw_words(target, language, words) if language else list(map(tokens, target))
    starts = starts_of(np.array([len(sentence) for sentence in targets], np.int64))
    forms = lexicon.source_forms(list(dict.fromkeys(itertools.chain(*sources))))
    model, numbers = model.with_words(lexicon.escaped(list(itertools.chain(*targets))) + forms)
    numbers, source_words = np.split(numbers, starts[-1:])
    numbers[numbers <= COPY] = UNKNOWN  # a marker in the text is no marker
    return model, Pairs(sources, Ragged(starts, numbers), source_words)
