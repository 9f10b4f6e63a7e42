"""Prepares an input lattice for the search: splits its words, removes its empty arcs and prunes it.

The search takes one *position* on each arc: a token, or a `Term` for a forced translation. A word
of the user's lattice may give several positions, or none. An arc without a word (`*EPS*`) is merged
into its neighbours.

All the lists of arcs here are sorted by their start nodes. Nodes are numbered in topological order,
and every path runs from node 0 to the highest node.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.lattice import EPSILON, Arc, ArcText, Lattice, Scores, arcs_on_paths
from scfgjit.core.recipe import Recipe
from scfgjit.search.parsing.input_arcs import ARC
from scfgjit.text.terms import Term

MAX_NODES, MAX_ARCS = 1000, 5000  # a larger lattice is pruned

# Removing empty arcs can multiply the others. Past this many, it pays to prune first.
_MAX_MERGED_ARCS = 4 * MAX_ARCS

# Returns the positions that a word becomes, each with what it stands for in the input.
SplitWord = Callable[[str], Sequence[tuple[str, ArcText]]]


class ArcWeights(dict[str | int, float]):
    """The model's weight for each score of an arc, by the score's name or index.

    A key is looked up in the model's settings (`recipe`) on first use.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.unweighted: list[str] = []  # the features met so far that the model has no weight for

    def __missing__(self, key: str | int) -> float:
        name = self.recipe.arc_feature_name(key)
        if name not in self.recipe.weights:
            self.unweighted.append(name)
        return self.setdefault(key, self.recipe.weights.get(name, 0.0))

    def weighted_sum(self, scores: Scores) -> float:
        total = 0.0
        for key, value in scores:
            total += self[key] * value if value else 0.0
        return total


def _last_node(arcs: Sequence[Arc]) -> int:
    return max((arc.end for arc in arcs), default=0)


def _max_marginals(arcs: Sequence[Arc], scores: Sequence[float]) -> list[float]:
    """Return for each arc the score of the best path through it."""
    forward = {0: 0.0}
    for arc, score in zip(arcs, scores):
        forward[arc.end] = max(forward.get(arc.end, -math.inf), forward[arc.start] + score)
    backward = {_last_node(arcs): 0.0}
    for arc, score in zip(reversed(arcs), reversed(scores)):
        backward[arc.start] = max(backward.get(arc.start, -math.inf), backward[arc.end] + score)
    return [forward[arc.start] + score + backward[arc.end] for arc, score in zip(arcs, scores)]


def _best_path(arcs: Sequence[Arc], weights: ArcWeights) -> list[Arc]:
    # Per node, the score and the last arc of the best path to it.
    best: dict[int, tuple[float, Arc | None]] = {0: (0.0, None)}
    for arc in arcs:
        score = best[arc.start][0] + weights.weighted_sum(arc.scores)
        if arc.end not in best or score > best[arc.end][0]:
            best[arc.end] = score, arc
    path = []
    last_arc = best[max(best)][1]
    while last_arc is not None:
        path.append(last_arc)
        last_arc = best[last_arc.start][1]
    return path[::-1]


def _prune(arcs: list[Arc], weights: ArcWeights, share: float) -> list[Arc]:
    """Keep the best path, and this share of the arcs: those with the best max-marginals."""
    marginals = np.array(_max_marginals(arcs, [weights.weighted_sum(arc.scores) for arc in arcs]))
    best_indices = np.sort(np.argsort(-marginals, kind="stable")[: int(share * len(arcs))])
    kept = dict.fromkeys(_best_path(arcs, weights) + [arcs[at] for at in best_indices])
    return arcs_on_paths(list(kept), 0, _last_node(arcs))


def _split_words(arcs: list[Arc], split: SplitWord) -> list[Arc]:
    """Return arcs with one position each.

    A word with several positions becomes a chain of arcs, and a word with none an empty arc.
    """
    # Per word, its run of (position, the user's text behind it). An empty arc's position is "".
    runs = {word: split(word) if word != EPSILON else () for word in {arc.word for arc in arcs}}
    runs = {word: run or [("", ArcText(""))] for word, run in runs.items()}
    if all(len(run) == 1 for run in runs.values()):
        return [
            Arc(start, end, runs[word][0][0], scores, runs[word][0][1])
            for start, end, word, scores, _ in arcs
        ]
    # The inner nodes of a chain are numbered right after the node that it leaves.
    inner_counts = [0] * (_last_node(arcs) + 1)
    for arc in arcs:
        inner_counts[arc.start] += len(runs[arc.word]) - 1
    new_nodes = list(itertools.accumulate((count + 1 for count in inner_counts), initial=0))
    next_inner = [node + 1 for node in new_nodes]
    chains: list[Arc] = []
    for start, end, word, scores, _ in arcs:
        positions, spellings = zip(*runs[word])
        inner_nodes = range(next_inner[start], next_inner[start] + len(positions) - 1)
        next_inner[start] = inner_nodes.stop
        nodes = [new_nodes[start], *inner_nodes, new_nodes[end]]
        chain_scores = [scores, *[()] * len(inner_nodes)]  # the first arc has them all
        chains += map(Arc, nodes, nodes[1:], positions, chain_scores, spellings)
    return sorted(chains, key=lambda arc: arc.start)


def _sum_scores(*parts: Scores) -> Scores:
    totals: dict[str | int, float] = {}
    for key, value in itertools.chain(*parts):
        totals[key] = totals.get(key, 0.0) + value
    return tuple(totals.items())


def _remove_empty_arcs(
    arcs: list[Arc], weights: ArcWeights
) -> tuple[list[Arc] | None, Scores | None]:
    """Merge each run of empty arcs into the word after it, or at the end into the word before it.

    Of two runs between the same nodes, the one with the better score stays. Return the new arcs,
    and the scores of the best path with no word at all (None if there is no such path). Return
    (None, None) if there would be too many arcs.
    """
    last_node = _last_node(arcs)
    # Per node: the nodes that empty arcs alone lead to, with the scores of the best such run.
    closures: list[dict[int, Scores]] = [{node: ()} for node in range(last_node + 1)]
    word_arcs: list[list[Arc]] = [[] for _ in closures]  # per node, those that leave it
    run_count = 0
    for arc in reversed(arcs):
        if arc.word:
            word_arcs[arc.start].append(arc)
            continue
        closure = closures[arc.start]
        for node, later_scores in closures[arc.end].items():
            scores = _sum_scores(arc.scores, later_scores)
            if node not in closure or (
                weights.weighted_sum(scores) > weights.weighted_sum(closure[node])
            ):
                closure[node] = scores
        run_count += len(closures[arc.end])
        if run_count > _MAX_MERGED_ARCS:
            return None, None

    merged: list[Arc] = []
    for start, closure in enumerate(closures):
        for node, scores in closure.items():
            for word_arc in reversed(word_arcs[node]):
                arc = word_arc._replace(start=start, scores=_sum_scores(scores, word_arc.scores))
                merged.append(arc)
                final_scores = closures[arc.end].get(last_node)
                if arc.end != last_node and final_scores is not None:
                    scores_to_end = _sum_scores(arc.scores, final_scores)
                    merged.append(arc._replace(end=last_node, scores=scores_to_end))
        if len(merged) > _MAX_MERGED_ARCS:
            return None, None
    return arcs_on_paths(merged, 0, last_node) if merged else [], closures[0].get(last_node)


def _try_to_prepare(
    arcs: list[Arc], split: SplitWord, weights: ArcWeights
) -> tuple[float, list[Arc], Scores | None]:
    """Split the words and remove the empty arcs, but stop as soon as the lattice is too large.

    Return its size as a multiple of the limit, the arcs, and the scores of the path without words.
    The last two are of use only if the size is at most 1.
    """
    size = max(len(arcs) / MAX_ARCS, _last_node(arcs) / MAX_NODES)
    if size > 1:
        return size, [], None
    prepared = _split_words(arcs, split)
    size = _last_node(prepared) / MAX_NODES
    wordless_scores = None
    if size <= 1 and not all(arc.word for arc in prepared):
        merged, wordless_scores = _remove_empty_arcs(prepared, weights)
        if merged is None:
            return 2, [], None  # the true size is unknown; 2 has about half the arcs pruned
        prepared = merged
    return max(size, len(prepared) / MAX_ARCS), prepared, wordless_scores


@dataclass
class LatticeGraph:
    """A lattice that is ready for the search."""

    arcs: list[Arc]  # arc n is the search's position n + 1, since position 0 is `<s>`
    wordless_scores: Scores | None  # of the best path with no word, if there is one
    is_pruned: bool
    weights: ArcWeights

    @staticmethod
    def prepare(lattice: Lattice, split: SplitWord, recipe: Recipe) -> LatticeGraph:
        """Prune a lattice until it fits the limits. A single path stays, however long it is."""
        weights = ArcWeights(recipe)
        arcs = lattice.arcs
        for arc in arcs:  # this fills `weights.unweighted`, also from arcs that will be pruned
            weights.weighted_sum(arc.scores)
        # A single path has as many arcs as its last node's number. With more, there is a choice.
        while len(arcs) > _last_node(arcs):
            size, prepared, wordless_scores = _try_to_prepare(arcs, split, weights)
            if size <= 1:
                return LatticeGraph(prepared, wordless_scores, arcs is not lattice.arcs, weights)
            count_before = len(arcs)
            arcs = _prune(arcs, weights, 0.9 / size)  # aim below the limit, to need few rounds
            if len(arcs) > 0.95 * count_before:  # the best path is most of the lattice
                arcs = arcs_on_paths(_best_path(arcs, weights), 0, _last_node(arcs))
        return LatticeGraph._of_path(_split_words(arcs, split), arcs is not lattice.arcs, weights)

    @staticmethod
    def _of_path(path: list[Arc], is_pruned: bool, weights: ArcWeights) -> LatticeGraph:
        """Return the graph of one path without its empty arcs. The first arc gets all scores."""
        scores = _sum_scores(*(arc.scores for arc in path))
        word_arcs = (arc for arc in path if arc.word)
        arcs = [
            Arc(node, node + 1, arc.word, () if node else scores, arc.spelling)
            for node, arc in enumerate(word_arcs)
        ]
        return LatticeGraph(arcs, None if arcs else scores, is_pruned, weights)

    def is_one_path(self) -> bool:
        return len(self.arcs) == _last_node(self.arcs)

    def best_path(self) -> list[Arc]:
        """Return the path whose arcs' weighted scores have the highest sum."""
        return _best_path(self.arcs, self.weights)

    def words(self) -> list[str]:
        """Return the token or `Term` on each arc."""
        return [arc.word for arc in self.arcs]

    def rows(self) -> np.ndarray:
        """Return the arcs as the search's `ARC` records, with arcs for `<s>` and `</s>` added.

        The search counts a term as one word. The rest of a term's word penalties goes into its
        arc's score, since only the paths through that arc pay it.
        """
        weights = self.weights
        rows = [(0, 1, 0.0)]  # the arc of `<s>`, which moves the other nodes up by one
        for start, end, word, scores, _ in self.arcs:
            if isinstance(word, Term):
                scores += tuple(word.penalty_corrections(weights.recipe).items())
            rows.append((start + 1, end + 1, weights.weighted_sum(scores)))
        last_node = _last_node(self.arcs) + 1
        return np.array([*rows, (last_node, last_node + 1, 0.0)], ARC)

    def features(self, scores: Iterable[Scores]) -> dict[str, float]:
        """Return the sums of some arcs' scores, under the names of the model's features."""
        features: dict[str, float] = {}
        for key, value in _sum_scores(*scores):
            name = self.weights.recipe.arc_feature_name(key)
            features[name] = features.get(name, 0.0) + value
        return features

    def columns(self) -> dict[str, np.ndarray]:
        """Return each feature of the arcs with its value per position; 0 at `<s>` and `</s>`."""
        columns: dict[str, np.ndarray] = {}
        for position, arc in enumerate(self.arcs, 1):
            for key, value in arc.scores:
                name = self.weights.recipe.arc_feature_name(key)
                if name not in columns:
                    columns[name] = np.zeros(len(self.arcs) + 2)
                columns[name][position] += value
        return columns
