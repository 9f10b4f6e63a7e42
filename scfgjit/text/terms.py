"""Words with a forced translation. The search sees a term as one word that passes through."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Sequence

from scfgjit.core.recipe import Recipe
from scfgjit.formats.files import tokens
from scfgjit.results.derivation import Explanation, add_features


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
    return [word for own in positions for word in (own.source if isinstance(own, Term) else [own])]


def spelled_out(explanation: Explanation, positions: Sequence[str], recipe: Recipe) -> Explanation:
    """From positions in which a term is one word, to real words."""
    terms = {at: term for at, term in enumerate(positions) if isinstance(term, Term)}
    if not terms:
        return explanation
    widths = [1] * explanation.length
    for source, target in explanation.alignment:
        widths[target] = len(terms[source].target) if source in terms else 1
    inputs = [0, *itertools.accumulate(len(source_words([own])) for own in positions)]
    outputs = [0, *itertools.accumulate(widths)]
    for node in explanation.derivation.walk():
        start, end = node.span
        if start in terms and end == start + 1 and node.source == [terms[start]]:
            node.source, node.target = list(terms[start].source), list(terms[start].target)
            for features in (node.features, explanation.features):
                add_features(features, terms[start].more_penalties(recipe))
        node.span = (inputs[start], inputs[end])
    alignment = [
        link
        for source, target in explanation.alignment
        for link in itertools.product(
            range(inputs[source], inputs[source + 1]), range(outputs[target], outputs[target + 1])
        )
    ]
    return explanation._replace(
        alignment=sorted(alignment), length=outputs[-1], words=source_words(positions)
    )
