"""All the derivations that a search kept, as arrays."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from scfgjit.core.jit import entry, inline
from scfgjit.core.structs import Struct, vector


class _Sums(Struct):
    heads = vector(np.int32)
    starts = vector(np.int64)
    targets = vector(np.int32)
    scores = vector(np.float64)
    inside = vector(np.float64)
    outside = vector(np.float64)


@inline
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log(1 + math.exp(-abs(first - second)))


@inline
def _inside_of(sums: _Sums, edge: int) -> float:
    total = sums.scores[edge]
    for at in range(sums.starts[edge], sums.starts[edge + 1]):
        total += sums.inside[~sums.targets[at]] if sums.targets[at] < 0 else 0.0
    return total


@entry
def _sum_up(sums: _Sums) -> None:
    for edge in range(len(sums.heads)):
        head = sums.heads[edge]
        sums.inside[head] = _log_sum(sums.inside[head], _inside_of(sums, edge))
    sums.outside[len(sums.outside) - 1] = 0.0
    for edge in range(len(sums.heads) - 1, -1, -1):
        whole = sums.outside[sums.heads[edge]] + _inside_of(sums, edge)
        for at in range(sums.starts[edge], sums.starts[edge + 1]):
            if sums.targets[at] < 0:
                child = ~sums.targets[at]
                sums.outside[child] = _log_sum(sums.outside[child], whole - sums.inside[child])


@dataclass(frozen=True, eq=False, repr=False)
class Forest:
    """A hypergraph. A vertex comes after those below it, and the last is the whole line.

    Edges are in the order of their heads, and each head's best is its first. Edge e writes
    `targets[starts[e]:starts[e + 1]]`, where n stands for `words[n]` and ~n for vertex n.
    """

    spans: np.ndarray  # per vertex, its first and last node of the input; <s> leads from 0 to 1
    heads: np.ndarray  # per edge
    starts: np.ndarray
    targets: np.ndarray
    words: list[str]
    features: np.ndarray  # a row for each edge, and a column for each of the next
    feature_names: list[str]
    scores: np.ndarray  # per edge, the weighted sum of its features

    @functools.cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        inside, outside = (np.full(len(self.spans), -np.inf) for _ in range(2))
        edges = {name: getattr(self, name) for name in ("heads", "starts", "targets", "scores")}
        _sum_up(sums := _Sums(**edges, inside=inside, outside=outside))
        return sums.inside.array.copy(), sums.outside.array.copy()

    @property
    def inside(self) -> np.ndarray:
        """Per vertex, ln of the sum of exp(score) over its derivations."""
        return self._sums[0]

    @property
    def outside(self) -> np.ndarray:
        """The same over all that can surround it. Its posterior is exp(in + out - inside[-1])."""
        return self._sums[1]

    def __repr__(self) -> str:
        return f"Forest({len(self.spans):,} vertices, {len(self.heads):,} edges)"
