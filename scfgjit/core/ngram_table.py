"""A back-off language model as plain lists of n-grams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MAX_ORDER = 255


class Ngrams(NamedTuple):
    """The n-grams of one order. Logarithms are base 10."""

    words: np.ndarray  # int32[count, order]
    probability: np.ndarray  # float32[count]
    backoff: np.ndarray  # float32[count]


NgramTable = list[Ngrams]  # unigrams first
