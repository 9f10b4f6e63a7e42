"""The translation forest: all the derivations that a search kept, as a hypergraph in arrays.

`decoding/explain/forests.py` builds it. This module adds the inside and outside scores.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.structs import Struct, vector


class _InsideOutside(Struct):
    """A forest's edges, as in `Forest`, and each vertex's two log scores, which start at -inf."""

    heads = vector(np.int32)
    starts = vector(np.int64)
    targets = vector(np.int32)  # the edges' target sides: a word, or ~v for child vertex v
    scores = vector(np.float64)
    inside = vector(np.float64)
    outside = vector(np.float64)


@inline
def _log_sum(first: float, second: float) -> float:
    """Return ln(exp(first) + exp(second)) without overflow."""
    return max(first, second) + math.log(1 + math.exp(-abs(first - second)))


@inline
def _edge_inside(graph: _InsideOutside, edge: int) -> float:
    """Return an edge's score plus the inside scores of its children."""
    total = graph.scores[edge]
    for at in range(graph.starts[edge], graph.starts[edge + 1]):
        total += graph.inside[~graph.targets[at]] if graph.targets[at] < 0 else 0.0
    return total


@entry
def _run_inside_outside(graph: _InsideOutside) -> None:
    for edge in range(len(graph.heads)):
        head = graph.heads[edge]
        graph.inside[head] = _log_sum(graph.inside[head], _edge_inside(graph, edge))
    graph.outside[len(graph.outside) - 1] = 0.0  # the last vertex is the root
    for edge in range(len(graph.heads) - 1, -1, -1):
        # The log sum over all the derivations of the whole line that use this edge.
        through_edge = graph.outside[graph.heads[edge]] + _edge_inside(graph, edge)
        for at in range(graph.starts[edge], graph.starts[edge + 1]):
            if graph.targets[at] < 0:
                child = ~graph.targets[at]
                around_child = through_edge - graph.inside[child]
                graph.outside[child] = _log_sum(graph.outside[child], around_child)


def _no_numbers() -> np.ndarray:
    return np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False, repr=False)
class Forest:
    """The derivations of one line as a hypergraph, with the LMs' scores in its edges.

    A vertex comes after the vertices below it, and the last one covers the whole line. Edges are
    sorted by their heads, and each head's best edge is its first. The target side of edge e is
    `targets[starts[e]:starts[e + 1]]`, where n stands for `words[n]` and ~n for vertex n.
    """

    # Per vertex, the positions in the input at which it starts and ends; <s> leads from 0 to 1.
    spans: np.ndarray
    heads: np.ndarray  # per edge, the vertex that it derives
    starts: np.ndarray  # per edge, where its symbols start in `targets`; and one more for the end
    targets: np.ndarray  # the edges' target-language sides, one after another: words and children
    words: list[str]
    features: np.ndarray  # a row for each edge, and a column for each of `feature_names`
    feature_names: list[str]
    scores: np.ndarray  # per edge, the weighted sum of its features
    labels: list[str] = field(default_factory=list)  # per vertex
    # Per edge, the `Rule.id` of its translation rule. It is -1 for any other rule, such as glue.
    rules: np.ndarray = field(default_factory=_no_numbers)
    # The edges' source sides, stored as their target sides are.
    source_starts: np.ndarray = field(default_factory=_no_numbers)
    sources: np.ndarray = field(default_factory=_no_numbers)
    source_words: list[str] = field(default_factory=list)

    @functools.cached_property
    def _inside_and_outside(self) -> tuple[np.ndarray, np.ndarray]:
        graph = _InsideOutside(
            heads=self.heads,
            starts=self.starts,
            targets=self.targets,
            scores=self.scores,
            inside=np.full(len(self.spans), -np.inf),
            outside=np.full(len(self.spans), -np.inf),
        )
        _run_inside_outside(graph)
        return graph.inside.array.copy(), graph.outside.array.copy()

    @property
    def inside(self) -> np.ndarray:
        """Per vertex, the natural logarithm of the sum of exp(score) over its derivations."""
        return self._inside_and_outside[0]

    @property
    def outside(self) -> np.ndarray:
        """Per vertex, the log sum of exp(score) over all ways to complete it to the whole line.

        The posterior of vertex v is `exp(inside[v] + outside[v] - inside[-1])`.
        """
        return self._inside_and_outside[1]

    def __repr__(self) -> str:
        return f"Forest({len(self.spans):,} vertices, {len(self.heads):,} edges)"
