"""The inverted index of the stored pairs, which lists them by their source words and bigrams.

A word or bigram has a hash, its *key*. Keys are not stored: each falls into a *bucket*, and a
bucket lists the pairs of all its keys. So a listed pair is only a candidate, which must be checked.
A list is ascending, and holds each pair as a varint of its distance from the pair before.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, extend_hash
from scfgjit.core.limits import require_room
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.structs import NONE, Struct, vector

_WORDS_PER_BUCKET = 2  # a text has about one distinct key for every two to six words


class StoredIndex(Struct):
    """The lists of all buckets. Compiled models store these fields."""

    starts = vector(np.uint32)  # per bucket, where its list starts; and then the end of the last
    lists = vector(np.uint8)

    @staticmethod
    def of(sources: Ragged) -> StoredIndex:
        """Index the source sides of pairs."""
        bucket_count = len(sources.values) // _WORDS_PER_BUCKET + 1
        builder = _Builder(
            source_starts=sources.starts,
            words=sources.values,
            last_pairs=np.full(bucket_count, NONE, np.int32),
            ends=np.zeros(bucket_count, np.int64),
        )
        call_in_runs(_post_run, builder, len(sources))  # measures the lists
        starts = starts_from_lengths(builder.ends.array)
        require_room("bytes of sentence pairs", int(starts[-1]))
        builder.ends[:] = starts[:-1]
        builder.last_pairs[:] = NONE
        builder.lists.bind(np.empty(starts[-1], np.uint8))
        call_in_runs(_post_run, builder, len(sources))  # writes them
        return StoredIndex(starts=starts, lists=builder.lists.array)


class _Builder(Struct):
    source_starts = vector(np.int64)
    words = vector(np.int32)
    last_pairs = vector(np.int32)  # per bucket, the last pair in its list
    ends = vector(np.int64)  # per bucket, where its list ends so far
    lists = vector(np.uint8)  # empty while the lists are only measured


@inline
def word_key(word: int) -> int:
    return extend_hash(0, word)


@inline
def bigram_key(first: int, second: int) -> int:
    return extend_hash(word_key(first), second)


@inline
def _bucket_of(key: int, bucket_count: int) -> int:
    return ((key & LOW_HALF) * bucket_count) >> 32


@inline
def list_of(index: StoredIndex, key: int) -> tuple[int, int]:
    """Return the range of bytes of a key's list. Its first distance counts from pair -1."""
    bucket = _bucket_of(key, len(index.starts) - 1)
    return index.starts[bucket], index.starts[bucket + 1]


@kernel
def _post(builder: _Builder, key: int, pair: int) -> None:
    """Add a pair to a key's list, unless it is there."""
    bucket = _bucket_of(key, len(builder.ends))
    distance = pair - builder.last_pairs[bucket]
    builder.last_pairs[bucket] = pair
    while distance:
        if len(builder.lists):
            builder.lists[builder.ends[bucket]] = (distance & 127) | (128 if distance > 127 else 0)
        builder.ends[bucket] += 1
        distance >>= 7


@entry
def _post_run(builder: _Builder, first: int, end: int) -> None:
    words = builder.words
    for pair in range(first, end):
        start = builder.source_starts[pair]
        for at in range(start, builder.source_starts[pair + 1]):
            _post(builder, word_key(words[at]), pair)
            if at > start:
                _post(builder, bigram_key(words[at - 1], words[at]), pair)
