"""Lists the n-grams of KenLM's probing format.

After the header come a hash table of the words, an array of 1-grams, and a hash table for each
higher order. A bucket of those tables stores an n-gram's values, but only a hash of its words.
`hashes.py` recovers each n-gram as its first word and its *suffix*: the remaining words, given as
a row of the order below.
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
    """Return the word numbers by falling probability, for guessing the words of bigrams.

    <s> comes first: it starts many bigrams, although its probability is tiny.
    """
    is_begin = np.isin(
        np.arange(len(probability)), word_buckets["number"][word_buckets["hash"] == _HASH_OF_BEGIN]
    )
    # The sign of a log probability is a flag, so the smallest magnitude is the likeliest.
    return np.argsort(np.where(is_begin, -1, np.abs(probability)), kind="stable")


def _spell_out(word_count: int, recovered: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Return each order's matrix of words, from each n-gram's first word and its suffix's row.

    `recovered` has those two arrays for each order from 2 on. It is emptied, to free them early.
    """
    matrices = [np.arange(word_count, dtype=np.int32)[:, None]]
    while recovered:
        first_words, suffixes = recovered.pop(0)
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
        fields.append(("rest", "<f4"))  # KenLM's rest cost, which we do not use
    _, word_count = file.read_array("<u4", 2).tolist()  # The first value is a version.
    word_buckets = file.read_array(_WORD_BUCKET, _bucket_count(file, counts[0]))
    # KenLM leaves one spare row, in case it has to add <unk>.
    unigrams = file.read_array(fields, counts[0] + 1)[:word_count]
    # For each order, its probabilities and its backoffs.
    values = [[unigrams["probability"].copy(), unigrams["backoff"].copy()]]
    recovered = []  # for each order from 2 on, its n-grams' first words and suffixes
    for order, count in enumerate(counts[1:], 2):
        is_top = order == len(counts)
        value_fields = fields[:1] if is_top else fields  # The top order has only a probability.
        buckets = file.read_array([("key", "<u8"), *value_fields], _bucket_count(file, count))
        if order == 2:
            level = find_bigrams(buckets, _likeliest_first(unigrams["probability"], word_buckets))
            finder = NgramFinder(level, buckets)
        else:
            level = finder.next_level(buckets, *values[-1])
        values.append([buckets[name][level.slots] for name, _ in value_fields[:2]])
        recovered.append((level.first_words, level.suffixes))
        del buckets, level  # Free this order's table before the next is read.
    del finder
    values[-1].append(np.zeros(len(values[-1][0]), np.float32))  # The top order has no backoffs.
    # KenLM uses the sign bit of a log probability as a flag. Restore the true, negative sign.
    return [
        Ngrams(words, np.copysign(probability, -1, out=probability), backoff)
        for words, (probability, backoff) in zip(_spell_out(len(unigrams), recovered), values)
    ]
