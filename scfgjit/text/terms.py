"""Defines terms (phrases with a forced translation), and maps the search's input back to words.

The search reads a sentence as a list of *positions*. Most are plain words, but a `Term` is one
position for several words, and a compound that was split is several positions (`Guess`) for one:

    words        die  rote  katze     im  arbeitszimmer
    positions    die  [rote katze]    im  [arbeit] [zimmer]

A term passes through the search like an OOV word, but the LM scores its whole translation.
"""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Sequence

from scfgjit.core.recipe import Recipe
from scfgjit.formats.io.files import tokens
from scfgjit.results.derivation import add_features
from scfgjit.results.match import Match
from scfgjit.text.guesses import Guess


class Recasable(str):
    """A forced translation that may be capitalised, as any word of the sentence around it may."""


class Term(str):
    """A source phrase with a forced translation. As a string, it is the source phrase."""

    source: list[str]
    target: list[str]
    pair: Match | None = None  # if the translation memory has supplied it
    # Its links, counted from the start of its sentence. Only a sentence's first position has any:
    # an approved sentence, or the typed start of a completion, whose `source` is empty.
    links: list[tuple[int, int]] | None = None

    @staticmethod
    def of(source: list[str], translation: str) -> Term:
        """Make a term from its source words and its tokenised translation."""
        term = Term(" ".join(source))
        term.source = source
        term.target = tokens(unicodedata.normalize("NFC", translation))
        return term

    def penalty_corrections(self, recipe: Recipe) -> dict[str, float]:
        """Return what to add to each word penalty, as the search counts a term as one word."""
        corrections: dict[str, float] = {}
        for penalty in recipe.penalties:
            if penalty.unit != "rules":
                words = self.source if penalty.unit == "source words" else self.target
                add_features(
                    corrections, {penalty.feature: penalty.value_per_unit * (len(words) - 1)}
                )
        return corrections


def source_words(positions: Sequence[str]) -> list[str]:
    """Return the input words that the search's positions stand for."""
    words: list[str] = []
    unfinished_word = ""  # the parts of a compound so far
    for position in positions:
        if isinstance(position, Guess):
            unfinished_word += position.original
            if position.is_last:
                words.append(unfinished_word)
                unfinished_word = ""
        elif isinstance(position, Term):
            words += position.source
        else:
            words.append(position)
    return words


def _word_count(position: str) -> int:
    """Count the input words of a position. A compound is counted at its last part."""
    if isinstance(position, Guess):
        return int(position.is_last)
    return len(position.source) if isinstance(position, Term) else 1


def word_borders(positions: Sequence[str], first: int = 0) -> list[int]:
    """Return the word offset of each border between positions, counting from `first`.

    This converts the search's spans to spans of input words. The search also has positions for
    `<s>` and `</s>`, which hold no word, so `die [rote katze]` has the borders [0, 0, 1, 3, 3].
    """
    word_counts = [1 if type(position) is str else _word_count(position) for position in positions]
    return list(itertools.accumulate([0, *word_counts, 0], initial=first))
