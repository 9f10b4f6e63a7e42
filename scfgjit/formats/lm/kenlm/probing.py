"""The probing tables, which store only a hash of each n-gram; `hashes.py` finds its words."""

from __future__ import annotations

import numpy as np

from scfgjit.core.ngram_table import Ngrams, NgramTable
from scfgjit.formats.lm.kenlm.hashes import Search, find_bigrams
from scfgjit.formats.lm.kenlm.layout import ROWS_AT_ONCE, Damaged, Layout, Unsupported

_WITH_REST_COSTS = 1
_HASH_OF_BEGIN = 0x758639BD217E70  # MurmurHash64A of <s>
_WORD = np.dtype([("hash", "<u8"), ("number", "<u4")])


def _buckets(layout: Layout, count: int) -> int:
    if not 1 <= layout.multiplier <= 1e3:
        raise Damaged("its header makes no sense")
    count = max(count + 1, int(np.float32(layout.multiplier) * np.float32(count)))
    if count >= 1 << 31:
        raise Unsupported("one of its tables has 2^31 buckets or more")
    return count


def _likeliest_first(probability: np.ndarray, words: np.ndarray) -> np.ndarray:
    """<s> starts many bigrams, whatever its probability."""
    is_begin = np.isin(
        np.arange(len(probability)), words["number"][words["hash"] == _HASH_OF_BEGIN]
    )
    return np.argsort(np.where(is_begin, -1, np.abs(probability)), kind="stable")


def list_probing(layout: Layout) -> NgramTable:
    counts = layout.counts
    fields = [("probability", "<f4"), ("backoff", "<f4"), ("rest", "<f4")]
    fields = fields[: 2 + (layout.kind == _WITH_REST_COSTS)]
    word_count = int(layout.take("<u4", 2)[1])
    words = layout.take(_WORD, _buckets(layout, counts[0]))
    unigrams = layout.take(fields, counts[0] + 1)[:word_count]
    values = [[unigrams["probability"].copy(), unigrams["backoff"].copy()]]
    links = []
    for order, count in enumerate(counts[1:], 2):
        bucket = np.dtype([("key", "<u8"), *fields[: 1 if order == len(counts) else 3]])
        buckets = layout.take(bucket, _buckets(layout, count))
        if order == 2:
            level = find_bigrams(buckets, _likeliest_first(unigrams["probability"], words))
            search = Search(level, buckets)
        else:
            level = search.next_level(buckets, *values[-1])
        values.append([buckets[name][level.places] for name in (bucket.names or ())[1:3]])
        links.append((level.first_words, level.suffixes))
        del buckets, level
    del search
    values[-1].append(np.zeros(len(values[-1][0]), np.float32))
    grams = [np.arange(len(unigrams), dtype=np.int32)[:, None]]
    while links:
        first_words, suffixes = links.pop(0)
        grams.append(np.empty((len(first_words), len(grams) + 1), np.int32))
        for first in range(0, len(first_words), ROWS_AT_ONCE):
            run = slice(first, first + ROWS_AT_ONCE)
            grams[-1][run, 0], grams[-1][run, 1:] = (
                first_words[run],
                grams[-2].take(suffixes[run], 0),
            )
    return [Ngrams(own, np.copysign(p, -1, out=p), b) for own, (p, b) in zip(grams, values)]
