"""What the search returns for one sentence, as plain arrays that outlive its workspace.

Words and rules are still numbers here. `decoding/` turns them into text and derivation trees.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.search.fallbacks import Failure


class FlatDerivation(NamedTuple):
    """One derivation: its score, its tree of rules as an array, and its target words."""

    score: float
    steps: np.ndarray  # a `readout.STEP` record for each rule, breadth first from the root
    words: list[int]  # a word's number, or ~position for a word that was copied from the input


@dataclass(frozen=True)
class FlatDerivations:
    """A k-best list, best first. Each field has one entry or row per `FlatDerivation`."""

    scores: list[float]
    steps: Ragged
    words: Ragged
    # For a lattice, the positions that each derivation reads. Its spans and its copied words then
    # count along that path.
    paths: Ragged | None = None

    def take(self, ranks: np.ndarray) -> FlatDerivations:
        """Return the list of the derivations at these ranks."""
        columns = self.steps.take(ranks), self.words.take(ranks)
        paths = self.paths and self.paths.take(ranks)  # None unless the input is a lattice
        return FlatDerivations([self.scores[rank] for rank in ranks], *columns, paths)

    def words_by_input_position(self) -> Ragged:
        """Return the words, with each copied word as ~position in the lattice, not on its path."""
        if self.paths is None:
            return self.words
        words = self.words.values.copy()
        is_copy = self.words.values < 0
        path_starts = self.paths.starts[self.words.row_numbers()[is_copy]]
        words[is_copy] = ~self.paths.values[path_starts + ~words[is_copy]]
        return Ragged(self.words.starts, words)

    def __len__(self) -> int:
        return len(self.scores)

    def at(self, rank: int) -> FlatDerivation:
        """Return the derivation at a rank; the best has rank 0."""
        steps = self.steps.values[self.steps.starts[rank] : self.steps.starts[rank + 1]]
        return FlatDerivation(self.scores[rank], steps, self.words.row(rank))


class HypergraphArrays(NamedTuple):
    """Copies of the result vectors of `hypergraph.Hypergraph`, which describes them."""

    spans: np.ndarray
    edges: np.ndarray
    targets: np.ndarray
    children: np.ndarray
    read: np.ndarray
    lm_values: np.ndarray


class WorkCounts(NamedTuple):
    """Measures of search effort, which unlike times depend only on the input and the settings."""

    contexts: int = 0  # scores that the first pass worked out, each for a part of rules on a span
    pops: int = 0  # hypotheses that the second pass scored, like the pops of cube pruning
    lm_probes: int = 0  # n-gram lookups, counted as if there were no cache

    @staticmethod
    def total(counts: list[WorkCounts]) -> WorkCounts:
        return WorkCounts(*map(sum, zip(*counts)))


class TypedPiece(NamedTuple):
    """The start of a prefix that a derivation copies, because no rules derive it."""

    step: int  # in the derivation; its position lies past the sentence's own
    word_count: int  # more than the prefix has whole words, if it has the half-typed one too
    phrases: list[tuple[range, range]]  # input positions, with the typed words that they give


class SearchOutcome(NamedTuple):
    """The result of searching one sentence."""

    # The k-best list. It has fewer than k derivations only if there are no more, if the beam was
    # narrowed, or if `OutputOptions.min_k` allows it. None means that even the narrowest beam
    # ran into `limit`.
    derivations: FlatDerivations | None
    work: WorkCounts
    is_covered: bool = False  # the sentence had no parse, so partial parses were joined
    limit: Failure | None = None  # the limit on memory, work or time that the search ran into
    cells: np.ndarray | None = None  # per span: its start, end, and counts of edges and pops
    hypergraph: HypergraphArrays | None = None
    typed_piece: TypedPiece | None = None
