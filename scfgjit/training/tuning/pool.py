"""K-best lists merged over iterations, with the BLEU statistics of each entry."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find, pair
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector

ORDER = 4
# An entry's statistics: matches per order, n-grams per order, and the closest reference's length.
STATISTICS = 2 * ORDER + 1


class _Comparison(Struct):
    starts = vector(np.int64)
    words = vector(np.int32)
    reference_starts = vector(np.int64)
    references = vector(np.int32)
    statistics = vector(np.float32)
    trie = part(KeyTable, emptied=True)  # of the references' n-grams
    ngrams = scratch(record(most="i4", count="i4", text="i4"), 1 << 10)  # `count` is in `text`


@inline
def _count(work: _Comparison, ngram: int, text: int) -> int:
    own = work.ngrams[ngram]
    own.count = own.count + 1 if own.text == text else 1
    own.text = text
    return own.count


@entry
def _compare(work: _Comparison) -> None:
    bounds = work.reference_starts
    for reference in range(len(bounds) - 1):
        for at in range(bounds[reference], bounds[reference + 1]):
            ngram = NONE
            for place in range(at, min(at + ORDER, bounds[reference + 1])):
                key = pair(ngram + 1, work.references[place])
                ngram = find(work.trie, key)
                if ngram == NONE:
                    ngram, new = add(work.trie, key), work.ngrams.new()
                    new.most = new.count = new.text = 0
                count = _count(work, ngram, ~reference)
                work.ngrams[ngram].most = max(work.ngrams[ngram].most, count)
    for row in range(len(work.starts) - 1):
        start, end, out = work.starts[row], work.starts[row + 1], row * STATISTICS
        for at in range(start, end):
            ngram = NONE
            for order in range(min(ORDER, end - at)):
                ngram = find(work.trie, pair(ngram + 1, work.words[at + order]))
                if ngram == NONE:
                    break
                work.statistics[out + order] += _count(work, ngram, row) <= work.ngrams[ngram].most
        for order in range(ORDER):
            work.statistics[out + ORDER + order] = max(0, end - start - order)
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


def merged(entries: np.ndarray, more: np.ndarray) -> np.ndarray:
    """The distinct rows of both, in the order of their bytes."""
    rows = np.ascontiguousarray(np.vstack([entries, more]))
    distinct = np.unique(rows.view(f"V{rows[0].nbytes}"))
    return distinct.view(rows.dtype).reshape(-1, rows.shape[1])


class Pool(Struct):
    """The entries of sentence s are those from `starts[s]` up to `starts[s + 1]`."""

    size: int
    width: int  # features per entry
    starts = vector(np.int64)
    features = vector(np.float32)  # [feature * size + entry]
    statistics = vector(np.float32)

    @staticmethod
    def of(entries: Sequence[np.ndarray]) -> Pool:
        """Per sentence, rows of features followed by statistics."""
        starts = starts_of(np.array([len(own) for own in entries]))
        features = np.empty((entries[0].shape[1] - STATISTICS, starts[-1]), np.float32)
        return Pool(
            size=int(starts[-1]),
            width=len(features),
            starts=starts,
            features=np.concatenate([own[:, :-STATISTICS].T for own in entries], 1, features),
            statistics=np.concatenate([own[:, -STATISTICS:] for own in entries]),
        )

    def columns(self) -> np.ndarray:
        return self.features.array.reshape(self.width, self.size)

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
        total += pool.features[at * pool.size + row] * weights[at]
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
