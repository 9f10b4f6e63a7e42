"""Lists the n-grams of KenLM's probing format.

After the header come a hash table of the words, an array of 1-grams, and a hash table for each
higher order. Those tables store only a hash of each n-gram, from which `hashes.py` recovers its
words.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.formats.lm.kenlm.hashes import NgramFinder, find_bigrams
from scfgjit.formats.lm.kenlm.layout import (
    REST_PROBING,
    ROWS_AT_ONCE,
    BinaryFile,
    DamagedError,
    UnsupportedError,
)

_HASH_OF_BEGIN = 0x758639BD217E70  # MurmurHash64A of <s>
_WORD_BUCKET = np.dtype([("hash", "<u8"), ("number", "<u4")])


def _bucket_count(file: BinaryFile, count: int) -> int:
    """Return the number of buckets that KenLM gives a table of `count` entries."""
    if not 1 <= file.multiplier <= 1e3:
        raise DamagedError("its header makes no sense")
    count = max(count + 1, int(np.float32(file.multiplier) * np.float32(count)))
    if count >= 1 << 31:
        raise UnsupportedError("one of its tables has 2^31 buckets or more")
    return count


def _likeliest_first(probability: np.ndarray, word_buckets: np.ndarray) -> np.ndarray:
    """Return the word numbers by falling probability, but first <s>, which starts many bigrams."""
    is_begin = np.isin(
        np.arange(len(probability)), word_buckets["number"][word_buckets["hash"] == _HASH_OF_BEGIN]
    )
    return np.argsort(np.where(is_begin, -1, np.abs(probability)), kind="stable")


def _spell_out(word_count: int, links: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Return each order's matrix of words, from each n-gram's first word and its suffix's row.

    `links` has those two arrays for each order from 2 on. It is emptied, to free them early.
    """
    matrices = [np.arange(word_count, dtype=np.int32)[:, None]]
    while links:
        first_words, suffixes = links.pop(0)
        matrix = np.empty((len(first_words), len(matrices) + 1), np.int32)
        for first in range(0, len(first_words), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            matrix[rows, 0] = first_words[rows]
            matrix[rows, 1:] = matrices[-1].take(suffixes[rows], 0)
        matrices.append(matrix)
    return matrices


def read_probing(file: BinaryFile) -> NgramTable:
    """List the n-grams of a probing file, in the file's word numbers."""
    counts = file.counts
    fields = [("probability", "<f4"), ("backoff", "<f4")]
    if file.kind == REST_PROBING:
        fields.append(("rest", "<f4"))
    _, word_count = file.read_array("<u4", 2).tolist()
    word_buckets = file.read_array(_WORD_BUCKET, _bucket_count(file, counts[0]))
    unigrams = file.read_array(fields, counts[0] + 1)[:word_count]
    # For each order, its probabilities and its backoffs.
    values = [[unigrams["probability"].copy(), unigrams["backoff"].copy()]]
    links = []
    for order, count in enumerate(counts[1:], 2):
        value_fields = fields[:1] if order == len(counts) else fields
        buckets = file.read_array([("key", "<u8"), *value_fields], _bucket_count(file, count))
        if order == 2:
            level = find_bigrams(buckets, _likeliest_first(unigrams["probability"], word_buckets))
            finder = NgramFinder(level, buckets)
        else:
            level = finder.next_level(buckets, *values[-1])
        values.append([buckets[name][level.slots] for name, _ in value_fields[:2]])
        links.append((level.first_words, level.suffixes))
        del buckets, level  # Free this order's table before the next is read.
    del finder
    values[-1].append(np.zeros(len(values[-1][0]), np.float32))  # The top order has no backoffs.
    # KenLM keeps a flag in a log probability's sign, which is really always negative.
    return [
        Ngrams(words, np.copysign(probability, -1, out=probability), backoff)
        for words, (probability, backoff) in zip(_spell_out(len(unigrams), links), values)
    ]
