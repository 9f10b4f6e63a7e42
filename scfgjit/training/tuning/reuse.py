"""Decide which lines of the dev set must be searched again after a change of the weights.

A k-best list holds the translations that the search found down to some *depth* below the best
score. Every translation outside the list scored lower still. New weights shift all scores, each by
another amount, and the list shows how much those amounts differ. If that is little against the
depth, a translation outside the list will not get near the top, and a new search would find what
the list has already. Tuning's later steps are short, so most lists stay valid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MAX_SHIFT = 0.35  # as a share of the list's depth


def scores_under(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the model score of each row of a list. A row starts with its feature values."""
    # This is no matrix product, because BLAS rounds differently on different processors.
    return np.asarray((rows[:, : len(weights)] * weights).sum(axis=1))


class LastSearch(NamedTuple):
    """The latest search of one line."""

    weights: np.ndarray
    rows: np.ndarray  # its k-best list

    def holds_for(self, weights: np.ndarray) -> bool:
        """Return whether the list can stand in for a search with these weights."""
        scores = scores_under(self.rows, self.weights)
        shifts = scores_under(self.rows, weights) - scores
        # The test is strict, so that a list of one translation, which shows nothing, never holds.
        return bool(np.ptp(shifts) < MAX_SHIFT * np.ptp(scores))
