"""A back-off language model as plain lists of n-grams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MAX_ORDER = 255
IMPOSSIBLE = -99.0  # the customary logarithm of zero, which keeps sums finite


class Ngrams(NamedTuple):
    """The n-grams of one order. Logarithms are base 10."""

    words: np.ndarray  # int32[count, order]
    probability: np.ndarray  # float32[count]
    backoff: np.ndarray  # float32[count]

    @staticmethod
    def none(order: int) -> Ngrams:
        return Ngrams(np.zeros((0, order), np.int32), *np.zeros((2, 0), np.float32))


NgramTable = list[Ngrams]  # unigrams first
