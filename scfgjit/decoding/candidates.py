"""A translation as plain data: what the search found for each piece of its line."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.decoding.explain import Explainer
from scfgjit.results.derivation import Derivation, Explanation, Gap, add_features
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import Found, Input


@dataclass(eq=False)
class Piece:
    """A run of positions that was searched as one sentence. Many candidates can share one."""

    explainer: Explainer
    positions: list[str]
    sentence: Input
    found: Found

    @functools.cached_property
    def features(self) -> dict[str, float]:
        return self.explainer.features(self.found, self.positions, self.sentence)


class Candidate(NamedTuple):
    text: str
    score: float
    pieces: tuple[Piece, ...]

    def features(self) -> dict[str, float]:
        total: dict[str, float] = {}
        for piece in self.pieces:
            add_features(total, piece.features)
        return total

    def explanation(self) -> Explanation:
        """Several pieces stand in a row under a root of their own."""
        trees, words, alignment, length = [], list[str](), [], 0
        for piece in self.pieces:
            own = piece.explainer.layout(piece.found, piece.positions, len(words), length)
            trees.append(own.derivation)
            words += own.words
            alignment += own.alignment
            length += own.length
        root, weights = trees[0], self.pieces[0].explainer.model.recipe.weights
        if len(trees) > 1:
            gaps: list[str] = [Gap(f"[{tree.label},{k}]") for k, tree in enumerate(trees, 1)]
            root = Derivation("LINE", (0, len(words)), gaps, list(gaps), {}, trees)
        return Explanation(self.features(), root, alignment, length, words, weights)

    def translation(self) -> Translation:
        return Translation(self.text, self.score, self.explanation, self.features)


def feature_matrix(candidates: list[Candidate], names: list[str]) -> np.ndarray:
    """The features of one line's candidates: a row for each, a column for each name."""
    first, *others = candidates[0].pieces
    if others or first.sentence.terms:
        rows = (candidate.features() for candidate in candidates)
        return np.array([[row.get(name, 0.0) for name in names] for row in rows])
    found = [candidate.pieces[0].found for candidate in candidates]
    return first.explainer.feature_matrix(found, first.sentence, names)
