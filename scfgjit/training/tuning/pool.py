"""K-best lists merged over iterations, with the statistics of each entry."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.ragged import starts_of
from scfgjit.core.structs import Struct, Vector, vector
from scfgjit.training.tuning.metrics import BLEU, Totals, new_totals, value


def merged(entries: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The distinct rows of both, in the order of their bytes."""
    rows = np.ascontiguousarray(np.vstack([entries, more]))
    distinct = np.unique(rows.view(f"V{rows[0].nbytes}"))
    return distinct.view(rows.dtype).reshape(-1, rows.shape[1])


class Pool(Struct):
    """The entries of sentence s are those from `starts[s]` up to `starts[s + 1]`."""

    size: int
    width: int  # features per entry
    depth: int  # statistics per entry
    starts = vector(np.int64)
    features = vector(np.float32)  # [feature * size + entry]
    statistics = vector(np.float32)

    @staticmethod
    def of(entries: Sequence[np.ndarray], depth: int = BLEU) -> Pool:
        """Per sentence, rows of features followed by statistics."""
        starts = starts_of(np.array([len(own) for own in entries]))
        features = np.empty((entries[0].shape[1] - depth, starts[-1]), np.float32)
        return Pool(
            size=int(starts[-1]),
            width=len(features),
            depth=depth,
            starts=starts,
            features=np.concatenate([own[:, :-depth].T for own in entries], 1, features),
            statistics=np.concatenate([own[:, -depth:] for own in entries]),
        )

    def columns(self) -> np.ndarray:
        return self.features.array.reshape(self.width, self.size)

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """Of the entries that the weights put first."""
        judge = _Judge(pool=self, weights=weights, totals=new_totals(self.depth))
        _add_up_the_best(judge)
        return judge.totals.sums.array

    def value(self, weights: np.ndarray) -> float:
        return value(self.totals(weights))


class _Judge(Struct):
    pool: Pool
    weights = vector(np.float64)
    totals: Totals


@inline
def dot(pool: Pool, row: int, weights: Vector) -> float:
    total = 0.0
    for at in range(pool.width):
        total += pool.features[at * pool.size + row] * weights[at]
    return total


@kernel
def add_statistics(totals: Vector, pool: Pool, row: int, factor: float) -> None:
    for at in range(pool.depth):
        totals[at] += factor * pool.statistics[row * pool.depth + at]


@entry
def _add_up_the_best(judge: _Judge) -> None:
    pool = judge.pool
    for sentence in range(len(pool.starts) - 1):
        best, best_score = 0, -math.inf
        for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
            score = dot(pool, row, judge.weights)
            if score > best_score:
                best, best_score = row, score
        add_statistics(judge.totals.sums, pool, best, 1.0)
