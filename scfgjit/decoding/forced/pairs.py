"""Tokenises sentence pairs as a model expects them, and numbers their words for forced decoding."""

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
    """A parallel text, ready to be parsed with the model that `encode_pairs` returned with it."""

    source: Sentences  # the tokens, which the `Lexicon` encodes sentence by sentence
    target: Ragged  # the model's word numbers
    source_words: np.ndarray  # the model's number of each distinct source token

    def framed_target(self, number: int) -> list[int]:
        """Return a target sentence between `<s>` and `</s>`."""
        return [BEGIN, *self.target.row(number), END]


def _split_legacy_targets(lines: Lines, language: str, known: Vocabulary) -> Iterator[list[str]]:
    """Tokenise targets with Moses' tokeniser, for a model that has no raw text pipeline.

    The first word loses its capital if the model knows its lower-case form, as in training.
    """
    from scfgjit.text.raw.legacy import LegacyText  # it loads sacremoses, which few models need

    lookup = Lookup(vocabulary=known)
    for words in map(LegacyText(language).split, lines):
        # The numbers up to COPY are reserved words such as `<s>`, and an unknown word is negative.
        if words and lookup.numbers_of([words[0].lower()])[0] > COPY:
            words[0] = words[0].lower()
        yield words


def encode_pairs(model: Model, source: Lines, target: Lines) -> tuple[Model, Pairs]:
    """Return the model extended by the words that it lacks, and the pairs in its numbers."""
    lexicon = Lexicon(model)
    if pipeline := lexicon.pipeline:  # a model of raw text, which tokenises a pair's sides together
        sides = itertools.chain.from_iterable(
            (pair.source, pair.target) for pair in map(pipeline.encode_pair, source, target)
        )
        sources, targets = Sentences.of(sides).deinterleave()
    else:
        sources = Sentences.of(map(lexicon.split, source))
        if language := model.recipe.raw.target_language:
            targets = Sentences.of(_split_legacy_targets(target, language, model.symbols.words))
        else:
            targets = Sentences.of(map(tokens, target))
    forms = lexicon.escaped(targets.spellings) + lexicon.source_forms(sources.spellings)
    model, numbers = model.with_words(forms)
    target_words, source_words = np.split(numbers, [len(targets.spellings)])
    # A reserved word in the text, such as a literal `<s>`, must not act as the sentence marker.
    target_words[target_words <= COPY] = UNKNOWN
    target_rows = Ragged(targets.numbers.starts, target_words[targets.numbers.values])
    return model, Pairs(sources, target_rows, source_words)
