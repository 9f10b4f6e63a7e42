"""A lattice as the search takes it: a position on each arc, no empty arc, and not too large."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.lattice import EPSILON, Arc, Lattice, Scores, Spelling, on_paths
from scfgjit.core.recipe import Recipe
from scfgjit.search.parsing.input_arcs import ARC
from scfgjit.text.terms import Term

MOST_NODES, MOST_ARCS = 1000, 5000  # a larger lattice is pruned

Split = Callable[[str], Sequence[tuple[str, Spelling]]]  # a word's positions


class ArcWeights(dict[str | int, float]):
    """By the key of a score."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.lacking = recipe, list[str]()

    def __missing__(self, key: str | int) -> float:
        name = self.recipe.arc_feature(key)
        self.lacking += [name] * (name not in self.recipe.weights)
        return self.setdefault(key, self.recipe.weights.get(name, 0.0))

    def of(self, scores: Scores) -> float:
        total = 0.0
        for key, value in scores:
            total += self[key] * value if value else 0.0
        return total


def _last_node(arcs: Sequence[Arc]) -> int:
    return max((arc.end for arc in arcs), default=0)


def _outlooks(arcs: Sequence[Arc], scores: Sequence[float]) -> list[float]:
    """For each arc, the score of the best path through it."""
    before, after = {0: 0.0}, {_last_node(arcs): 0.0}
    for arc, score in zip(arcs, scores):
        before[arc.end] = max(before.get(arc.end, -math.inf), before[arc.start] + score)
    for arc, score in zip(reversed(arcs), reversed(scores)):
        after[arc.start] = max(after.get(arc.start, -math.inf), after[arc.end] + score)
    return [before[arc.start] + score + after[arc.end] for arc, score in zip(arcs, scores)]


def _best_path(arcs: Sequence[Arc], weights: ArcWeights) -> list[Arc]:
    best: dict[int, tuple[float, Arc | None]] = {0: (0.0, None)}
    for arc in arcs:
        score = best[arc.start][0] + weights.of(arc.scores)
        if arc.end not in best or score > best[arc.end][0]:
            best[arc.end] = score, arc
    path, last = [], best[max(best)][1]
    while last is not None:
        path.append(last)
        last = best[last.start][1]
    return path[::-1]


def _pruned(arcs: list[Arc], weights: ArcWeights, share: float) -> list[Arc]:
    outlooks = np.array(_outlooks(arcs, [weights.of(arc.scores) for arc in arcs]))
    best = np.sort(np.argsort(-outlooks, kind="stable")[: int(share * len(arcs))])
    kept = dict.fromkeys(_best_path(arcs, weights) + [arcs[at] for at in best])
    return on_paths(list(kept), 0, _last_node(arcs))


def _with_positions(arcs: list[Arc], split: Split) -> list[Arc]:
    """A word of several positions becomes a chain, and one of none an empty arc."""
    runs = {word: split(word) if word != EPSILON else () for word in {arc.word for arc in arcs}}
    runs = {word: run or [("", Spelling(""))] for word, run in runs.items()}
    inner = [0] * (_last_node(arcs) + 1)
    if all(len(run) == 1 for run in runs.values()):
        return [Arc(a[0], a[1], runs[a[2]][0][0], a[3], runs[a[2]][0][1]) for a in arcs]
    for arc in arcs:
        inner[arc.start] += len(runs[arc.word]) - 1
    nodes = list(itertools.accumulate((count + 1 for count in inner), initial=0))
    free, chains = [node + 1 for node in nodes], list[Arc]()
    for start, end, word, scores, _ in arcs:
        words, spellings = zip(*runs[word])
        stops = [nodes[start], *range(free[start], free[start] + len(words) - 1), nodes[end]]
        free[start] += len(words) - 1
        chains += map(Arc, stops, stops[1:], words, [scores, *[()] * len(words)], spellings)
    return sorted(chains, key=lambda arc: arc.start)


def _sum(*parts: Scores) -> Scores:
    totals: dict[str | int, float] = {}
    for key, value in itertools.chain(*parts):
        totals[key] = totals.get(key, 0.0) + value
    return tuple(totals.items())


def _without_empty_arcs(
    arcs: list[Arc], weights: ArcWeights
) -> tuple[list[Arc] | None, Scores | None]:
    """Each run of them joins the word after it, or at the end the word before it.

    Of two runs between the same nodes, the better stays. Also returns the scores of the best
    path with no word at all. The arcs are None if there would be too many.
    """
    last = _last_node(arcs)
    skips: list[dict[int, Scores]] = [{node: ()} for node in range(last + 1)]
    leaving: list[list[Arc]] = [[] for _ in skips]
    count = 0
    for arc in reversed(arcs):
        own = skips[arc.start]
        leaving[arc.start] += [arc] * bool(arc.word)
        for node, scores in () if arc.word else skips[arc.end].items():
            scores, count = _sum(arc.scores, scores), count + 1
            if node not in own or weights.of(scores) > weights.of(own[node]):
                own[node] = scores
        if count > 4 * MOST_ARCS:
            return None, None
    joined: list[Arc] = []
    for start, own in enumerate(skips):
        for node, scores in own.items():
            for arc in reversed(leaving[node]):
                joined.append(arc := arc._replace(start=start, scores=_sum(scores, arc.scores)))
                if arc.end != last and (rest := skips[arc.end].get(last)) is not None:
                    joined.append(arc._replace(end=last, scores=_sum(arc.scores, rest)))
        if len(joined) > 4 * MOST_ARCS:
            return None, None
    return on_paths(joined, 0, last) if joined else [], skips[0].get(last)


@dataclass
class LatticeGraph:
    arcs: list[Arc]  # its positions, without the markers
    wordless: Scores | None  # of the best path with no word, if there is one
    is_pruned: bool
    weights: ArcWeights

    @staticmethod
    def of(lattice: Lattice, split: Split, recipe: Recipe) -> LatticeGraph:
        """A single path stays, however long it is."""
        weights, arcs = ArcWeights(recipe), lattice.arcs
        for arc in arcs:  # so that it knows which are lacking
            weights.of(arc.scores)
        while len(arcs) > _last_node(arcs):
            size = max(len(arcs) / MOST_ARCS, _last_node(arcs) / MOST_NODES)
            if size <= 1:
                own: list[Arc] | None = (positions := _with_positions(arcs, split))
                size, wordless = _last_node(positions) / MOST_NODES, None
                if size <= 1 and not all(arc.word for arc in positions):
                    own, wordless = _without_empty_arcs(positions, weights)
                size = 2 if own is None else max(size, len(own) / MOST_ARCS)
                if own is not None and size <= 1:
                    return LatticeGraph(own, wordless, arcs is not lattice.arcs, weights)
            arcs = _pruned(fuller := arcs, weights, 0.9 / size)
            if len(arcs) > 0.95 * len(fuller):  # the best path is most of it
                arcs = on_paths(_best_path(arcs, weights), 0, _last_node(arcs))
        return LatticeGraph.of_path(_with_positions(arcs, split), arcs is not lattice.arcs, weights)

    @staticmethod
    def of_path(path: list[Arc], is_pruned: bool, weights: ArcWeights) -> LatticeGraph:
        scores, filled = _sum(*(arc.scores for arc in path)), (arc for arc in path if arc.word)
        arcs = [
            Arc(n, n + 1, a.word, () if n else scores, a.spelling) for n, a in enumerate(filled)
        ]
        return LatticeGraph(arcs, None if arcs else scores, is_pruned, weights)

    def is_one_path(self) -> bool:
        return len(self.arcs) == _last_node(self.arcs)

    def best_path(self) -> list[Arc]:
        return _best_path(self.arcs, self.weights)

    def words(self) -> list[str]:
        return [arc.word for arc in self.arcs]

    def rows(self) -> np.ndarray:
        """With the markers. A term's penalties count here, since not every path has it."""
        weights, last, rows = self.weights, _last_node(self.arcs) + 1, [(0, 1, 0.0)]
        for start, end, word, scores, _ in self.arcs:
            if isinstance(word, Term):
                scores += tuple(word.more_penalties(weights.recipe).items())
            rows.append((start + 1, end + 1, weights.of(scores)))
        return np.array([*rows, (last, last + 1, 0.0)], ARC)

    def features(self, scores: Iterable[Scores]) -> dict[str, float]:
        features: dict[str, float] = {}
        for key, value in _sum(*scores):
            name = self.weights.recipe.arc_feature(key)
            features[name] = features.get(name, 0.0) + value
        return features

    def columns(self) -> dict[str, np.ndarray]:
        """For each feature, its value at each position, the markers included."""
        columns: dict[str, np.ndarray] = {}
        for position, arc in enumerate(self.arcs, 1):
            for key, value in arc.scores:
                if (name := self.weights.recipe.arc_feature(key)) not in columns:
                    columns[name] = np.zeros(len(self.arcs) + 2)
                columns[name][position] += value
        return columns
