"""The pool of hypotheses that the optimizers work on: the k-best lists of all iterations so far.

A hypothesis is one float32 *row*: its feature values, followed by its sufficient statistics for the
metric (see `metrics.py`). Its text is not kept.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.ragged import starts_from_lengths
from scfgjit.core.structs import Struct, Vector, vector
from scfgjit.training.tuning.metrics import BLEU_STATISTICS, Totals, metric_value, new_totals


def merge_lists(old_rows: np.ndarray, new_rows: np.ndarray) -> np.ndarray:
    """Return the distinct rows of two lists of one sentence, sorted by their bytes."""
    rows = np.ascontiguousarray(np.vstack([old_rows, new_rows]))
    # Each row is viewed as one string of bytes, so that `unique` compares whole rows.
    distinct = np.unique(rows.view(f"V{rows[0].nbytes}"))
    return distinct.view(rows.dtype).reshape(-1, rows.shape[1])


class Pool(Struct):
    """The hypotheses of all sentences of the dev set, with rows numbered across sentences."""

    row_count: int
    feature_count: int
    statistic_count: int  # per row; it also tells which metric the statistics are for
    starts = vector(np.int64)  # sentence s has the rows from starts[s] up to starts[s + 1]
    features = vector(np.float32)  # [feature * row_count + row]
    statistics = vector(np.float32)  # [row * statistic_count + statistic]

    @staticmethod
    def of(lists: Sequence[np.ndarray], statistic_count: int = BLEU_STATISTICS) -> Pool:
        """Build a pool from a matrix for each sentence: rows of features followed by statistics."""
        starts = starts_from_lengths(np.array([len(rows) for rows in lists]))
        feature_count = lists[0].shape[1] - statistic_count
        features = np.empty((feature_count, starts[-1]), np.float32)
        np.concatenate([rows[:, :feature_count].T for rows in lists], axis=1, out=features)
        return Pool(
            row_count=int(starts[-1]),
            feature_count=feature_count,
            statistic_count=statistic_count,
            starts=starts,
            features=features,
            statistics=np.concatenate([rows[:, feature_count:] for rows in lists]),
        )

    def feature_columns(self) -> np.ndarray:
        """Return a view of `features` as a matrix, indexed by feature and then by row."""
        return self.features.array.reshape(self.feature_count, self.row_count)

    def best_totals(self, weights: np.ndarray) -> np.ndarray:
        """Sum the statistics of each sentence's best hypothesis under these weights."""
        ranking = _Ranking(pool=self, weights=weights, totals=new_totals(self.statistic_count))
        _sum_best_statistics(ranking)
        return ranking.totals.sums.array

    def metric_under(self, weights: np.ndarray) -> float:
        """Return the corpus metric, from 0 to 1, of the hypotheses that these weights put first."""
        return metric_value(self.best_totals(weights))


class _Ranking(Struct):
    """The arguments and the result of `_sum_best_statistics`."""

    pool: Pool
    weights = vector(np.float64)
    totals: Totals  # the result


@inline
def model_score(pool: Pool, row: int, weights: Vector) -> float:
    """Return the weighted sum of a hypothesis's features."""
    total = 0.0
    for feature in range(pool.feature_count):
        total += pool.features[feature * pool.row_count + row] * weights[feature]
    return total


@kernel
def add_statistics(totals: Vector, pool: Pool, row: int, factor: float) -> None:
    """Add `factor` times a hypothesis's statistics to `totals`."""
    for at in range(pool.statistic_count):
        totals[at] += factor * pool.statistics[row * pool.statistic_count + at]


@entry
def _sum_best_statistics(ranking: _Ranking) -> None:
    pool = ranking.pool
    for sentence in range(len(pool.starts) - 1):
        best_row, best_score = 0, -math.inf
        for row in range(pool.starts[sentence], pool.starts[sentence + 1]):
            score = model_score(pool, row, ranking.weights)
            if score > best_score:
                best_row, best_score = row, score
        add_statistics(ranking.totals.sums, pool, best_row, 1.0)
