"""The search's input: a sentence or a lattice, with its words as numbers.

decoding/input/lexicon.py makes it from a line's tokens.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.grammar.overlay import Overlay
from scfgjit.search.prefix.automaton import Prefix


class EncodedSentence(NamedTuple):
    """One input, as lists with an entry per position. `<s>` and `</s>` have positions too."""

    words: list[int]  # the source word; NONE for a word that no rule has
    copied_words: list[int]  # the word to write if it is copied to the output, as the LM knows it
    pass_through: list[int]  # the table of the rules that may copy it, or NONE
    # A forced translation takes one position, which is copied. If the translation is not exactly
    # one word, this maps its position to its words.
    terms: dict[int, list[int]]
    arcs: np.ndarray | None = None  # for a lattice, an arc per position; see input_arcs.ARC
    overlay: Overlay | None = None  # rules for this sentence alone, which may know more words
    prefix: Prefix | None = None  # what the translation must start with; not for a lattice

    def along_path(self, path: list[int]) -> EncodedSentence:
        """Return the plain sentence that a lattice has along a path of positions."""
        words, copied_words, tables = (
            [column[position] for position in path]
            for column in (self.words, self.copied_words, self.pass_through)
        )
        terms = {
            index: self.terms[position]
            for index, position in enumerate(path)
            if position in self.terms
        }
        return EncodedSentence(words, copied_words, tables, terms, overlay=self.overlay)

    def as_written(self, words: list[int]) -> list[int]:
        """Return a derivation's target words as the LM sees them.

        In `words`, a word that was copied from the input is `~position`. It is replaced by the word
        or words that this position writes.
        """
        if not self.terms:
            return [self.copied_words[~word] if word < 0 else word for word in words]
        written: list[int] = []
        for word in words:
            written += self.terms.get(~word, [self.copied_words[~word]]) if word < 0 else [word]
        return written

    def all_as_written(self, texts: Ragged) -> Ragged:
        """Apply `as_written` to each row of words."""
        if self.terms:
            return texts.replace_values(lambda word: self.as_written([word]))
        words = texts.values.copy()
        words[words < 0] = np.array(self.copied_words)[~words[words < 0]]
        return Ragged(texts.starts, words)
