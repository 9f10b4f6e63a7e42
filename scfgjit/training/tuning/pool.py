"""K-best lists merged over iterations, with the BLEU statistics of each entry."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.structs import Struct, Vector, vector

ORDER = 4
# An entry's statistics: matches per order, n-grams per order, and the closest reference's length.
STATISTICS = 2 * ORDER + 1


class _Comparison(Struct):
    starts = vector(np.int64)
    words = vector(np.int32)
    reference_starts = vector(np.int64)
    references = vector(np.int32)
    statistics = vector(np.float32)


@kernel
def _occurrences(text: Vector, start: int, end: int, words: Vector, at: int, order: int) -> int:
    count = 0
    for place in range(start, end - order + 1):
        same = 0
        while same < order and text[place + same] == words[at + same]:
            same += 1
        count += same == order
    return count


@entry
def _compare(work: _Comparison) -> None:
    bounds = work.reference_starts
    for row in range(len(work.starts) - 1):
        start, end, out = work.starts[row], work.starts[row + 1], row * STATISTICS
        for at in range(start, end):
            for order in range(1, min(ORDER, end - at) + 1):
                work.statistics[out + ORDER + order - 1] += 1
                so_far, most = _occurrences(work.words, start, at + order, work.words, at, order), 0
                for reference in range(len(bounds) - 1):
                    most = max(
                        most,
                        _occurrences(
                            work.references,
                            bounds[reference],
                            bounds[reference + 1],
                            work.words,
                            at,
                            order,
                        ),
                    )
                work.statistics[out + order - 1] += so_far <= most
        closest = bounds[1]
        for reference in range(1, len(bounds) - 1):
            length = bounds[reference + 1] - bounds[reference]
            if 2 * abs(length - end + start) + (length > closest) <= 2 * abs(closest - end + start):
                closest = length
        work.statistics[out + 2 * ORDER] = closest


def bleu_statistics(texts: Ragged, references: Ragged) -> np.ndarray:
    """A row for each of one sentence's translations."""
    work = _Comparison(
        starts=texts.starts, words=texts.values, reference_starts=references.starts,
        references=references.values, statistics=np.zeros(len(texts) * STATISTICS, np.float32),
    )  # fmt: skip
    _compare(work)
    return work.statistics.array.reshape(-1, STATISTICS)


class Pool(Struct):
    """The entries of sentence s are those from `starts[s]` up to `starts[s + 1]`."""

    width: int  # features per entry
    starts = vector(np.int64)
    features = vector(np.float32)
    statistics = vector(np.float32)

    @staticmethod
    def of(entries: Sequence[np.ndarray]) -> Pool:
        """Per sentence, rows of features followed by statistics."""
        rows = np.concatenate(entries)
        return Pool(
            width=rows.shape[1] - STATISTICS,
            starts=starts_of(np.array([len(own) for own in entries])),
            features=rows[:, :-STATISTICS],
            statistics=rows[:, -STATISTICS:],
        )

    def bleu(self, weights: np.ndarray) -> float:
        """Of the entries that the weights put first, from 0 to 1."""
        return float(_bleu_of_best(self, Judge(weights=weights, totals=np.zeros(STATISTICS))))


class Judge(Struct):
    weights = vector(np.float64)
    totals = vector(np.float64)


@inline
def dot(pool: Pool, row: int, weights: Vector) -> float:
    total = 0.0
    for at in range(pool.width):
        total += pool.features[row * pool.width + at] * weights[at]
    return total


@kernel
def add_statistics(totals: Vector, pool: Pool, row: int, factor: float) -> None:
    for at in range(STATISTICS):
        totals[at] += factor * pool.statistics[row * STATISTICS + at]


@kernel
def bleu_of(totals: Vector) -> float:
    product = 1.0
    for order in range(ORDER):
        if totals[order] <= 0:
            return 0.0
        product *= totals[order] / totals[ORDER + order]
    return math.sqrt(math.sqrt(product)) * math.exp(min(0.0, 1 - totals[2 * ORDER] / totals[ORDER]))


@entry
def _bleu_of_best(pool: Pool, judge: Judge) -> float:
    for sentence in range(len(pool.starts) - 1):
        best, best_score = 0, -math.inf
        for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
            score = dot(pool, row, judge.weights)
            if score > best_score:
                best, best_score = row, score
        add_statistics(judge.totals, pool, best, 1.0)
    return bleu_of(judge.totals)
