"""A translation as plain data: what the search found for each piece of its line."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.decoding.explain import Explainer
from scfgjit.decoding.reader import Written, tree_as_json
from scfgjit.model.storage import distrusting
from scfgjit.results.derivation import Derivation, Explanation, Gap, add_features
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import Found, FoundList, Input
from scfgjit.text.terms import Term


@dataclass(eq=False, slots=True)
class Piece:
    """A run of positions that was searched as one sentence. Many candidates can share one."""

    explainer: Explainer
    positions: list[str]
    sentence: Input
    found: Found
    _features: dict[str, float] | None = None

    @property
    def features(self) -> dict[str, float]:
        if self._features is None:  # `cached_property` would take a lock that all pieces share
            self._features = self.explainer.features(self.found, self.positions, self.sentence)
        return self._features


class Candidate(NamedTuple):
    text: str
    score: float
    pieces: tuple[Piece, ...]

    def features(self) -> dict[str, float]:
        total = dict(self.pieces[0].features)
        for piece in self.pieces[1:]:
            add_features(total, piece.features)
        return total

    def explanation(self) -> Explanation:
        """Several pieces stand in a row under a root of their own."""
        trees, words, alignment, length = [], list[str](), [], 0
        for piece in self.pieces:
            own = piece.explainer.layout(
                piece.found, piece.positions, piece.sentence, len(words), length
            )
            trees.append(own.derivation)
            words += own.words
            alignment += own.alignment
            length += own.length
        root, weights = trees[0], self.pieces[0].explainer.model.recipe.weights
        if len(trees) > 1:
            gaps: list[str] = [Gap(f"[{tree.label},{k}]") for k, tree in enumerate(trees, 1)]
            root = Derivation("LINE", (0, len(words)), gaps, list(gaps), {}, trees)
        return Explanation(self.features(), root, alignment, length, words, weights)

    def written(self) -> Written:
        if len(self.pieces) > 1:
            whole = self.explanation()
            return Written(whole.features, tree_as_json(whole.derivation), whole.alignment)
        piece = self.pieces[0]
        return piece.explainer.written(piece.found, piece.positions, piece.sentence)

    def translation(self) -> Translation:
        return Translation(self.text, self.score, self.explanation, self.features)


class Candidates(Sequence[Candidate]):
    """What one search found. Those after the first stay numbers until one is asked for."""

    def __init__(
        self, explainer: Explainer, positions: list[str], sentence: Input, found: FoundList
    ) -> None:
        self.explainer, self.positions = explainer, positions
        self.sentence, self.found = sentence, found
        self.more_penalties: list[tuple[str, float]] = []
        self._more = 0.0
        for term in positions if sentence.terms else ():
            if isinstance(term, Term):
                recipe = explainer.model.recipe
                for name, value in term.more_penalties(recipe).items():
                    self.more_penalties.append((name, value))
                    self._more += recipe.weights.get(name, 0.0) * value
        self._made = [self._candidate(0)]

    def _candidate(self, rank: int) -> Candidate:
        lexicon, found = self.explainer.lexicon, self.found.at(rank)
        text = lexicon.join(lexicon.output(found.words, self.positions))
        piece = Piece(self.explainer, self.positions, self.sentence, found)
        return Candidate(text, found.score + self._more, (piece,))

    def _all(self) -> list[Candidate]:
        if len(self._made) < len(self):
            self.explainer.model.require_intact()
            with distrusting(self.explainer.model.path):
                self._made = [self._made[0], *map(self._candidate, range(1, len(self)))]
        return self._made

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, rank: Any) -> Any:
        return self._made[0] if rank == 0 else self._all()[rank]

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self._all())


def numbered_texts(candidates: Sequence[Candidate], encode: Callable[[str], list[int]]) -> Ragged:
    """`encode` of each text, for a model that joins its words with blanks."""
    if not isinstance(candidates, Candidates):
        return Ragged.from_rows([encode(candidate.text) for candidate in candidates])
    output, positions = candidates.explainer.lexicon.output, candidates.positions
    with distrusting(candidates.explainer.model.path):
        return candidates.found.words.replaced(lambda w: encode(" ".join(output([w], positions))))


def feature_matrices(lists: Sequence[Sequence[Candidate]], names: list[str]) -> list[np.ndarray]:
    """Per line, a row for each of its candidates and a column for each name."""
    matrices = []
    for explainer, run in itertools.groupby(lists, lambda own: getattr(own, "explainer", None)):
        if explainer is None:  # these lines were searched in pieces
            for rows in (map(Candidate.features, own) for own in run):
                matrices.append(np.array([[row.get(name, 0.0) for name in names] for row in rows]))
        else:
            matrices += _matrices(explainer, cast(list[Candidates], list(run)), names)
    return matrices


def _matrices(explainer: Explainer, lists: list[Candidates], names: list[str]) -> list[np.ndarray]:
    steps = (own.found.steps for own in lists)
    rules = Ragged.concatenate([Ragged(own.starts, own.values["rule"]) for own in steps])
    texts = Ragged.concatenate([own.sentence.all_as_written(own.found.words) for own in lists])
    with distrusting(explainer.model.path):
        whole = explainer.feature_matrix(rules, texts, names)
    matrices = np.split(whole, np.cumsum([len(own) for own in lists])[:-1])
    for own, matrix in zip(lists, matrices):
        for name, value in own.more_penalties:
            if name in names:
                matrix[:, names.index(name)] += value
    return matrices
