"""Words with a forced translation. The search sees a term as one word that passes through."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Sequence

from scfgjit.core.recipe import Recipe
from scfgjit.formats.io.files import tokens
from scfgjit.results.derivation import add_features
from scfgjit.text.guesses import Guess


class Term(str):
    """It reads as its source words."""

    source: list[str]
    target: list[str]

    @staticmethod
    def of(source: list[str], translation: str) -> Term:
        term = Term(" ".join(source))
        term.source, term.target = source, tokens(unicodedata.normalize("NFC", translation))
        return term

    def more_penalties(self, recipe: Recipe) -> dict[str, float]:
        """What the word penalties miss by counting the term as one word."""
        more: dict[str, float] = {}
        for penalty in recipe.penalties:
            side = self.source if penalty.unit == "source words" else self.target
            if penalty.unit != "rules":
                add_features(more, {penalty.feature: penalty.value * (len(side) - 1)})
        return more


def source_words(positions: Sequence[str]) -> list[str]:
    words, start = list[str](), ""
    for own in positions:
        if isinstance(own, Guess):
            words += [start + own.original] * own.is_last
            start = "" if own.is_last else start + own.original
        else:
            words += own.source if isinstance(own, Term) else [own]
    return words


def _width(position: str) -> int:
    if isinstance(position, Guess):
        return position.is_last
    return len(position.source) if isinstance(position, Term) else 1


def word_borders(positions: Sequence[str], first: int = 0) -> list[int]:
    """Per border between the search's positions, markers included: the words before it."""
    widths = map(_width, positions)
    return list(itertools.accumulate([0, *widths, 0], initial=first))
