"""A lattice as the search takes it: a token on each arc, no empty arc, and not too large."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.lattice import EPSILON, Arc, Lattice, Scores, arc_feature, on_paths
from scfgjit.core.recipe import Recipe
from scfgjit.search.arcs import ARC
from scfgjit.text.terms import Term

MOST_NODES, MOST_ARCS = 1000, 5000  # a larger lattice is pruned


class ArcWeights(dict[str | int, float]):
    """By the key of a score."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def __missing__(self, key: str | int) -> float:
        return self._recipe.weights.get(arc_feature(self._recipe.tool, key), 0.0)

    def of(self, scores: Scores) -> float:
        return sum([self[key] * value for key, value in scores])


def _outlooks(arcs: Sequence[Arc], scores: Sequence[float]) -> list[float]:
    """For each arc, the score of the best path through it."""
    before, after = {0: 0.0}, {max(arc.end for arc in arcs): 0.0}
    for arc, score in zip(arcs, scores):
        before[arc.end] = max(before.get(arc.end, -math.inf), before[arc.start] + score)
    for arc, score in zip(reversed(arcs), reversed(scores)):
        after[arc.start] = max(after.get(arc.start, -math.inf), after[arc.end] + score)
    return [before[arc.start] + score + after[arc.end] for arc, score in zip(arcs, scores)]


def best_path(arcs: Sequence[Arc], weights: ArcWeights) -> list[Arc]:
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
    kept = [arcs[at] for at in np.sort(np.argsort(-outlooks, kind="stable")[: int(share * len(arcs))])]
    return on_paths(list(dict.fromkeys(best_path(arcs, weights) + kept)), 0, _last_node(arcs))


def _last_node(arcs: Sequence[Arc]) -> int:
    return max((arc.end for arc in arcs), default=0)


def _with_tokens(arcs: list[Arc], split: Callable[[str], Sequence[str]]) -> list[Arc]:
    """A word of several tokens becomes a chain, and one of none an empty arc."""
    runs = {word: split(word) if word != EPSILON else () for word in {arc.word for arc in arcs}}
    if all(len(run) == 1 for run in runs.values()):
        return [Arc(start, end, runs[word][0], scores) for start, end, word, scores in arcs]
    inner = [0] * (_last_node(arcs) + 1)
    for arc in arcs:
        inner[arc.start] += max(len(runs[arc.word]) - 1, 0)
    nodes = list(itertools.accumulate((count + 1 for count in inner), initial=0))
    free, chains = [node + 1 for node in nodes], []
    for start, end, word, scores in arcs:
        run = runs[word] or [""]
        stops = [nodes[start], *range(free[start], free[start] + len(run) - 1), nodes[end]]
        free[start] += len(run) - 1
        chains += map(Arc, stops, stops[1:], run, [scores, *[()] * len(run)])
    return sorted(chains, key=lambda arc: arc.start)


def _sum(first: Scores, second: Scores) -> Scores:
    totals = dict(first)
    for key, value in second:
        totals[key] = totals.get(key, 0.0) + value
    return tuple(totals.items())


def _without_empty_arcs(arcs: list[Arc], weights: ArcWeights) -> tuple[list[Arc] | None, Scores | None]:
    """Each run of them joins the word after it, or at the end the word before it.

    Of two runs between the same nodes, the better stays. Also returns the scores of the best
    path with no word at all. The arcs are None if there would be too many.
    """
    last = _last_node(arcs)
    skips: list[dict[int, Scores]] = [{node: ()} for node in range(last + 1)]
    leaving: list[list[Arc]] = [[] for _ in skips]
    for arc in reversed(arcs):
        own = skips[arc.start]
        leaving[arc.start] += [arc] * bool(arc.word)
        for node, scores in () if arc.word else skips[arc.end].items():
            scores = _sum(arc.scores, scores)
            if node not in own or weights.of(scores) > weights.of(own[node]):
                own[node] = scores
    joined: list[Arc] = []
    for start, own in enumerate(skips):
        for node, scores in own.items():
            for arc in reversed(leaving[node]):
                joined.append(Arc(start, arc.end, arc.word, total := _sum(scores, arc.scores)))
                if arc.end != last and (rest := skips[arc.end].get(last)) is not None:
                    joined.append(Arc(start, last, arc.word, _sum(total, rest)))
        if len(joined) > 4 * MOST_ARCS:
            return None, None
    return on_paths(joined, 0, last) if joined else [], skips[0].get(last)


@dataclass
class Graph:
    arcs: list[Arc]  # its positions, without the markers
    wordless: Scores | None  # of the best path with no word, if there is one
    is_pruned: bool
    recipe: Recipe

    @staticmethod
    def of(lattice: Lattice, split: Callable[[str], Sequence[str]], recipe: Recipe) -> Graph:
        """A single path stays, however long it is."""
        weights, arcs = ArcWeights(recipe), lattice.arcs
        while arcs:
            tokens: list[Arc] | None = _with_tokens(arcs, split)
            assert tokens
            size, wordless = max(len(tokens) / MOST_ARCS, _last_node(tokens) / MOST_NODES), None
            if len(arcs) == _last_node(arcs):
                return Graph.of_path(tokens, arcs is not lattice.arcs, recipe)
            if size <= 1 and not all(arc.word for arc in tokens):
                tokens, wordless = _without_empty_arcs(tokens, weights)
                size = 2 if tokens is None else len(tokens) / MOST_ARCS
            if tokens is not None and size <= 1:
                return Graph(tokens, wordless, arcs is not lattice.arcs, recipe)
            fewer = _pruned(arcs, weights, 0.9 / size)
            if len(fewer) > 0.95 * len(arcs):  # the best path is most of it
                fewer = _pruned(arcs, weights, 0)
            arcs = fewer
        return Graph([], (), False, recipe)

    @staticmethod
    def of_path(path: list[Arc], is_pruned: bool, recipe: Recipe) -> Graph:
        words, scores = [arc.word for arc in path if arc.word], tuple(s for a in path for s in a.scores)
        arcs = [Arc(at, at + 1, word, () if at else _sum((), scores)) for at, word in enumerate(words)]
        return Graph(arcs, None if words else _sum((), scores), is_pruned, recipe)

    def words(self) -> list[str]:
        return [arc.word for arc in self.arcs]

    def rows(self) -> np.ndarray:
        """With the markers. A term's penalties count here, since not every path has it."""
        weights, last = ArcWeights(self.recipe), _last_node(self.arcs) + 1
        rows = [(0, 1, 0.0)]
        for start, end, word, scores in self.arcs:
            more = tuple(word.more_penalties(self.recipe).items()) if isinstance(word, Term) else ()
            rows.append((start + 1, end + 1, weights.of(scores + more)))
        return np.array([*rows, (last, last + 1, 0.0)], ARC)

    def features(self, scores: Scores) -> dict[str, float]:
        named = tuple((arc_feature(self.recipe.tool, key), value) for key, value in scores)
        return {str(name): value for name, value in _sum((), named)}

    def values(self, columns: Mapping[str, int]) -> np.ndarray:
        """A row for each position, the markers included."""
        values = np.zeros((len(self.arcs) + 2, len(columns) + 1))
        for position, arc in enumerate(self.arcs, 1):
            for key, value in arc.scores:
                values[position, columns.get(arc_feature(self.recipe.tool, key), -1)] += value
        return values[:, :-1]
