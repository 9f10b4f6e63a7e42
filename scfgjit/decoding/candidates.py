"""A translation as plain data: what the search found for each piece of its line."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from scfgjit.core.lattice import Arc
from scfgjit.core.ragged import Ragged
from scfgjit.decoding.explain.derivations import Written, tree_as_json
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.derivation import Derivation, Explanation, Gap, add_features
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import EncodedSentence, FlatDerivation, FlatDerivations
from scfgjit.text.terms import Term

if TYPE_CHECKING:
    from scfgjit.decoding.input.lattice_graph import LatticeGraph
    from scfgjit.results.forest import Forest


class Path(NamedTuple):
    """Through a lattice."""

    arcs: list[Arc]
    features: dict[str, float]  # of the arcs' scores


class Rivals(NamedTuple):
    """The list that a piece was in."""

    words: Ragged  # as the LM sees them
    chances: np.ndarray


@dataclass(eq=False, slots=True)
class Piece:
    """A run of positions that was searched as one sentence. Many candidates can share one."""

    explainer: Explainer
    positions: list[str]
    sentence: EncodedSentence
    found: FlatDerivation
    path: Path | None = None
    forest: Forest | None = None  # of its search
    rivals: Rivals | None = None
    _features: dict[str, float] | None = None

    @property
    def features(self) -> dict[str, float]:
        if self._features is None:  # `cached_property` would take a lock that all pieces share
            self._features = self.explainer.features(self.found, self.positions, self.sentence)
            if self.path:
                add_features(self._features, self.path.features)
        return self._features


class Candidate(NamedTuple):
    text: str
    score: float
    pieces: tuple[Piece, ...]
    spans: list[tuple[int, int]] | None = None  # of its tokens in the text, if that is raw
    confidences: list[float] | None = None

    def arcs(self) -> list[Arc]:
        return [arc for piece in self.pieces if piece.path for arc in piece.path.arcs]

    def path(self) -> list[str] | None:
        if self.pieces[0].path is None:
            return None
        return [arc.spelling.given for arc in self.arcs() if arc.spelling.given]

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
        written = piece.explainer.written(piece.found, piece.positions, piece.sentence)
        return written._replace(features=piece.features) if piece.path else written

    def translation(self) -> Translation:
        return Translation(
            self.text, self.score, self.explanation, self.features, self.path(), self.confidences
        )


class Candidates(Sequence[Candidate]):
    """What one search found. Those after the first stay numbers until one is asked for."""

    def __init__(
        self,
        explainer: Explainer,
        positions: list[str],
        sentence: EncodedSentence,
        found: FlatDerivations,
        graph: LatticeGraph | None = None,
        forest: Forest | None = None,
        rivals: Rivals | None = None,
    ) -> None:
        self.explainer, self.positions = explainer, positions
        self.sentence, self.found, self.graph = sentence, found, graph
        self._shared = forest, rivals
        self.more_penalties: list[tuple[str, float]] = []
        self._more = 0.0
        for term in positions if sentence.terms and not graph else ():
            if isinstance(term, Term):
                recipe = explainer.model.recipe
                for name, value in term.more_penalties(recipe).items():
                    self.more_penalties.append((name, value))
                    self._more += recipe.weights.get(name, 0.0) * value
        self._made = [self._candidate(0)]

    def _candidate(self, rank: int) -> Candidate:
        lexicon, found = self.explainer.lexicon, self.found.at(rank)
        positions, sentence, path = self.positions, self.sentence, None
        if self.graph and self.found.paths:
            read = self.found.paths.row(rank)
            arcs = [self.graph.arcs[position - 1] for position in read[1:-1]]
            positions, sentence = [arc.word for arc in arcs], sentence.along(read)
            path = Path(arcs, self.graph.features(arc.scores for arc in arcs))
        text = lexicon.join(lexicon.output(found.words, positions))
        piece = Piece(self.explainer, positions, sentence, found, path, *self._shared)
        return Candidate(text, found.score + self._more, (piece,))

    def with_only(self, found: FlatDerivations, rivals: Rivals | None) -> Candidates:
        given = self.explainer, self.positions, self.sentence
        return Candidates(*given, found, self.graph, self._shared[0], rivals)

    def path_columns(self) -> Iterator[tuple[str, np.ndarray]]:
        """The features that depend on the path, with a value for each candidate."""
        if not (self.graph and (paths := self.found.paths)):
            return
        for name, values in self.graph.columns().items():
            yield name, paths.row_sums(values[paths.values])
        for position, term in enumerate(self.positions, 1):
            if isinstance(term, Term):
                for name, value in term.more_penalties(self.explainer.model.recipe).items():
                    yield name, value * paths.row_sums(paths.values == position)

    def _all(self) -> list[Candidate]:
        if len(self._made) < len(self):
            self.explainer.model.require_intact()
            with blaming_model_file(self.explainer.model.path):
                self._made = [self._made[0], *map(self._candidate, range(1, len(self)))]
        return self._made

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, rank: Any) -> Any:
        return self._made[0] if rank == 0 else self._all()[rank]

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self._all())


def first_of_each_text(candidates: Sequence[Candidate]) -> list[Candidate]:
    first: dict[str, Candidate] = {}
    for own in candidates:
        first.setdefault(own.text, own)
    return list(first.values())


def on_path(candidate: Candidate, path: Path) -> Candidate:
    """For one that was found for the path's words alone."""
    weights, arcs, pieces = (
        candidate.pieces[0].explainer.model.recipe.weights,
        path.arcs,
        list[Piece](),
    )
    for piece in candidate.pieces:
        own = Path(arcs[: len(piece.positions)], {} if pieces else path.features)
        pieces.append(dataclasses.replace(piece, path=own, _features=None))
        arcs = arcs[len(piece.positions) :]
    if (forest := pieces[0].forest) is not None:
        from scfgjit.decoding.explain.forests import under_one_root

        pieces[0].forest = under_one_root([forest], path.features, weights)
    more = sum(weights.get(name, 0.0) * value for name, value in path.features.items())
    return Candidate(candidate.text, candidate.score + more, tuple(pieces))


def numbered_texts(candidates: Sequence[Candidate], encode: Callable[[str], list[int]]) -> Ragged:
    """`encode` of each text, for a model that joins its words with blanks."""
    if not isinstance(candidates, Candidates):
        return Ragged.from_rows([encode(candidate.text) for candidate in candidates])
    output, positions = candidates.explainer.lexicon.output, candidates.positions
    with blaming_model_file(candidates.explainer.model.path):
        return candidates.found.by_position().replaced(
            lambda w: encode(" ".join(output([w], positions)))
        )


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
    texts = Ragged.concatenate(
        [own.sentence.all_as_written(own.found.by_position()) for own in lists]
    )
    with blaming_model_file(explainer.model.path):
        whole = explainer.feature_matrix(rules, texts, names)
    matrices = np.split(whole, np.cumsum([len(own) for own in lists])[:-1])
    for own, matrix in zip(lists, matrices):
        for name, value in (*own.more_penalties, *own.path_columns()):
            if name in names:
                matrix[:, names.index(name)] += value
    return matrices
