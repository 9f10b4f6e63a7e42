"""Interpolated modified Kneser-Ney (Chen & Goodman 1998), with the conventions of KenLM's lmplz."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import BEGIN, END, UNKNOWN

_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # for a text too small to estimate them


class _Order(NamedTuple):
    words: np.ndarray
    raw_count: np.ndarray
    context: np.ndarray  # the numbers of its two parts among the n-grams of the order below
    suffix: np.ndarray


def _count(text: Ragged, max_order: int) -> list[_Order]:
    ends = text.starts[1:]
    words = np.insert(
        text.values,
        np.stack([text.starts[:-1], ends], axis=1).reshape(-1),
        [BEGIN, END] * len(text),
    )
    vocabulary, numbers, counts = np.unique(
        np.append(words, UNKNOWN), return_inverse=True, return_counts=True
    )
    counts[vocabulary == UNKNOWN] -= 1
    nothing = np.zeros(len(vocabulary), np.int64)
    orders = [_Order(vocabulary[:, None], counts, nothing, nothing)]
    starts = np.arange(
        len(words)
    )  # where an n-gram of the current order starts; `numbers` says which
    for order in range(2, max_order + 1):
        starts = starts[words[starts + order - 2] != END]
        keys = numbers[starts] << 32 | words[starts + order - 1]
        _, firsts, inverse, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        at = starts[firsts]
        orders.append(
            _Order(words[at[:, None] + np.arange(order)], counts, numbers[at], numbers[at + 1])
        )
        numbers[starts] = inverse
    return orders


def _discounts(counts: np.ndarray) -> np.ndarray:
    """For adjusted counts of 0, 1, 2, and 3 or more."""
    how_many, k = np.bincount(np.minimum(counts, 5), minlength=5), np.arange(1, 4)
    if how_many[1:4].all():
        discounts = (
            k
            - (k + 1)
            * how_many[1]
            / (how_many[1] + 2 * how_many[2])
            * how_many[k + 1]
            / how_many[k]
        )
        if ((discounts > 0) & (discounts <= k)).all():
            return np.append(0.0, discounts)
    return np.array(_FALLBACK_DISCOUNTS)


def estimate_lm(text: Ragged, max_order: int) -> NgramTable:
    """`text` has a sentence per row, without markers."""
    orders = _count(text, max_order)
    table: NgramTable = []
    lower = np.array([1 / (len(orders[0].words) - 1)])  # uniform over all words but <s>
    for number, (words, count, context, suffix) in enumerate(orders):
        starts_sentence = words[:, 0] == BEGIN
        if number + 1 < len(orders):
            count = np.where(
                starts_sentence, count, np.bincount(orders[number + 1].suffix, minlength=len(count))
            )
        if number == 0:
            count = np.where(starts_sentence, 0, count)
        discount = _discounts(count)[np.minimum(count, 3)]
        total = np.maximum(np.bincount(context, count, len(lower)), 1)
        spare = np.bincount(context, discount, len(lower)) / total
        probability = (count - discount) / total[context] + spare[context] * lower[suffix]
        if table:
            table[-1].backoff[:] = np.log10(np.where(spare > 0, spare, 1))
        logarithm = np.minimum(np.log10(probability), 0)
        table.append(
            Ngrams(
                words.astype(np.int32),
                logarithm.astype(np.float32),
                np.zeros(len(words), np.float32),
            )
        )
        lower = probability
    return table
