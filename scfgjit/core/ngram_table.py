"""Holds a backoff language model as plain arrays of n-grams, like the sections of an ARPA file.

The LM readers produce this form, and `lm/` builds from it the tables that the decoder searches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MAX_ORDER = 255  # a model with longer n-grams is refused
IMPOSSIBLE = -99.0  # ARPA's customary stand-in for log10(0), which keeps sums finite


class Ngrams(NamedTuple):
    """All the n-grams of one order, a row for each."""

    words: np.ndarray  # int32[count, order]: word ids, in the order of the text
    probability: np.ndarray  # float32[count]: log10 p(last word | earlier words)
    backoff: np.ndarray  # float32[count]: log10 backoff weight of the n-gram as a context

    @staticmethod
    def empty(order: int) -> Ngrams:
        """Return an empty set of n-grams of the given order."""
        return Ngrams(np.zeros((0, order), np.int32), *np.zeros((2, 0), np.float32))


NgramTable = list[Ngrams]  # a whole model: element i holds the n-grams of order i + 1
