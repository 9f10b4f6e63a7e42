"""The k-best list of one input line, as plain data that holds nothing of the model.

A line is searched in one or more *chunks*: usually one, but a line with several sentences or line
breaks has a chunk for each, and so has a line that is too long to search whole. A candidate
translation picks one derivation from each chunk.

The list is stored by columns, because tuning handles millions of candidates and never needs an
object for each. Indexing it makes a `Candidate`. To get words, features or a tree out of the
numbers in a candidate, ask the engine's `Explainer`.

A chunk's `positions` are strings: what the search reads at each position of the input. Most are
words. A `Term` is a phrase with a forced translation, and a `Guess` is a known word in place of an
unknown one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfgjit.core.lattice import Arc
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.structs import NONE
from scfgjit.decoding.input.lattice_graph import LatticeGraph
from scfgjit.results.forest import Forest
from scfgjit.results.match import Match
from scfgjit.search.outcome import FlatDerivation, FlatDerivations
from scfgjit.search.sentence import EncodedSentence

if TYPE_CHECKING:
    from scfgjit.decoding.input.recall import Recollection


class LatticePath(NamedTuple):
    """The path through an input lattice that a derivation translates."""

    arcs: list[Arc]
    features: dict[str, float]  # the sums of the arcs' scores


@dataclass(eq=False, slots=True)
class ChunkDerivation:
    """One derivation of one chunk, with the input that it covers."""

    positions: list[str]  # the input's words, without `<s>` and `</s>`
    sentence: EncodedSentence  # those words as numbers, with `<s>` and `</s>`
    flat: FlatDerivation  # the score, rules and output words, as numbers
    path: LatticePath | None = None  # if the input is a lattice
    line_breaks: str = ""  # the line breaks before the chunk in the input
    recollection: Recollection | None = None  # what the translation memory had for the line
    # Many candidates share a derivation, so the `Explainer` keeps these two here once it has them.
    text: str | None = None
    features: dict[str, float] | None = None


@dataclass(eq=False, slots=True)
class Chunk:
    """A stretch of a line that was searched as one sentence or lattice, and its derivations."""

    positions: list[str]
    sentence: EncodedSentence
    derivations: FlatDerivations
    lattice: LatticeGraph | None = None  # if a lattice was searched; each derivation has a path
    path: LatticePath | None = None  # if only this one path of a lattice was searched
    forest: Forest | None = None  # of its search, if the request asked for one
    line_breaks: str = ""  # the line breaks before the chunk in the input
    recollection: Recollection | None = None
    _by_rank: dict[int, ChunkDerivation] = field(default_factory=dict)

    def derivation(self, rank: int) -> ChunkDerivation:
        """Return the derivation of this rank, as the same object each time."""
        if rank not in self._by_rank:
            positions, sentence, path = self.positions, self.sentence, self.path
            if self.lattice and self.derivations.paths:
                # The path's positions include `<s>` and `</s>`, so position p is arc p - 1.
                on_path = self.derivations.paths.row(rank)
                arcs = [self.lattice.arcs[position - 1] for position in on_path[1:-1]]
                positions, sentence = [arc.word for arc in arcs], sentence.along_path(on_path)
                path = LatticePath(arcs, self.lattice.features(arc.scores for arc in arcs))
            flat = self.derivations.at(rank)
            self._by_rank[rank] = ChunkDerivation(
                positions, sentence, flat, path, self.line_breaks, self.recollection
            )
        return self._by_rank[rank]


class OutputText(NamedTuple):
    """A candidate's text as the user gets it, with what is known about its tokens and words."""

    text: str
    token_spans: list[tuple[int, int]] | None = None  # for raw text: where each token stands in it
    confidences: list[float] | None = None  # per word of the text
    confidence: float | None = None  # of the whole text


class Candidate(NamedTuple):
    """One entry of a k-best list. Its text is empty until the list's `outputs` are filled in."""

    score: float
    derivations: list[ChunkDerivation]  # one for each chunk, in the order of the input
    added_features: dict[str, float] = {}  # its values in the columns that rescorers added
    text: str = ""
    token_spans: list[tuple[int, int]] | None = None
    confidences: list[float] | None = None
    confidence: float | None = None

    def arcs(self) -> list[Arc]:
        """Return the arcs of its path through the input lattice; none for a sentence."""
        paths = (derivation.path for derivation in self.derivations)
        return [arc for path in paths if path for arc in path.arcs]

    def matches(self) -> list[Match] | None:
        """Return the memory's closest pairs to the line; None if it shows none at all."""
        recollection = self.derivations[0].recollection
        return recollection.matches() if recollection and recollection.is_shown else None

    def path(self) -> list[str] | None:
        """Return the input lattice's words on the candidate's path; None for a sentence."""
        if self.derivations[0].path is None:
            return None
        return [arc.spelling.user_word for arc in self.arcs() if arc.spelling.user_word]


@dataclass(eq=False, slots=True)
class KBestList:
    """Candidate translations of a line or of one chunk of it, best first.

    "Best" is by score, unless a rescorer such as minimum Bayes risk has chosen another order.
    Every field but `chunks` has an entry for each candidate, or is still empty.
    """

    chunks: list[Chunk]
    # Per chunk, the rank of the derivation that the candidate uses. It is NONE for a chunk that
    # the candidate skips: a lattice's path without words is searched as a chunk of its own.
    picks: list[tuple[int, ...]]
    scores: list[float]
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # features added by rescorers
    token_confidences: list[list[float]] = field(default_factory=list)  # per output token
    outputs: list[OutputText] = field(default_factory=list)

    @staticmethod
    def of_chunk(chunk: Chunk, extra_score: float = 0.0) -> KBestList:
        """Return the list of all a chunk's derivations, with `extra_score` added to each score."""
        scores = [score + extra_score for score in chunk.derivations.scores]
        return KBestList([chunk], list(zip(range(len(scores)))), scores)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rank: int) -> Candidate:
        added = {name: float(values[rank]) for name, values in self.columns.items()}
        output = self.outputs[rank] if self.outputs else ()
        return Candidate(self.scores[rank], self.derivations(rank), added, *output)

    def __iter__(self) -> Iterator[Candidate]:
        return map(self.__getitem__, range(len(self)))

    def derivations(self, rank: int) -> list[ChunkDerivation]:
        """Return the derivations that a candidate consists of."""
        picked = zip(self.chunks, self.picks[rank])
        return [chunk.derivation(pick) for chunk, pick in picked if pick != NONE]

    def take(self, ranks: Iterable[int]) -> KBestList:
        """Return the list of these candidates, in this order."""
        ranks = list(ranks)
        return KBestList(
            self.chunks,
            [self.picks[rank] for rank in ranks],
            [self.scores[rank] for rank in ranks],
            {name: values[ranks] for name, values in self.columns.items()},
            [self.token_confidences[rank] for rank in ranks] if self.token_confidences else [],
            [self.outputs[rank] for rank in ranks] if self.outputs else [],
        )

    def first(self, count: int) -> KBestList:
        """Return the list of the first `count` candidates."""
        return self if len(self) <= count else self.take(range(count))

    def with_outputs(self, outputs: list[OutputText]) -> KBestList:
        """Return the list with a text for each candidate."""
        return KBestList(
            self.chunks, self.picks, self.scores, self.columns, self.token_confidences, outputs
        )

    def with_columns(
        self, columns: Mapping[str, np.ndarray], weights: Mapping[str, float]
    ) -> KBestList:
        """Return the list with further features, sorted by the scores that include them.

        Each column has a value for each candidate. If the list has a column of that name already,
        the values are added to it.
        """
        extended = self.take(range(len(self)))
        scores = np.array(self.scores)
        for name, values in columns.items():
            extended.columns[name] = extended.columns.get(name, 0.0) + values
            scores += weights.get(name, 0.0) * values
        extended.scores = scores.tolist()
        return extended.take(np.argsort(-scores, kind="stable").tolist())

    def _is_whole_chunk(self) -> bool:
        """Return whether the candidates are just the derivations of one chunk, in their order."""
        return self.picks == list(zip(range(len(self.chunks[0].derivations))))

    def concatenate_rows(self, rows_of_chunks: Sequence[Ragged]) -> Ragged:
        """Return for each candidate the rows of its derivations, joined into one row.

        `rows_of_chunks` has for each chunk a row per derivation, such as its words.
        """
        if self._is_whole_chunk():
            return rows_of_chunks[0]
        picks = np.array(self.picks)  # [candidate, chunk]
        is_picked = picks != NONE
        first_rows = starts_from_lengths(np.array([len(rows) for rows in rows_of_chunks]))[:-1]
        picked = Ragged.concatenate(rows_of_chunks).take((picks + first_rows)[is_picked])
        # A candidate's rows are consecutive, so dropping the borders between them joins them.
        return Ragged(picked.starts[starts_from_lengths(is_picked.sum(axis=1))], picked.values)

    def sum_rows(self, matrices_of_chunks: Sequence[np.ndarray]) -> np.ndarray:
        """Return for each candidate the sum of its derivations' rows.

        `matrices_of_chunks` has for each chunk a matrix with a row per derivation.
        """
        total = np.zeros((len(self), matrices_of_chunks[0].shape[1]))
        for matrix, picks in zip(matrices_of_chunks, np.array(self.picks).T):
            total[picks != NONE] += matrix[picks[picks != NONE]]
        return total
