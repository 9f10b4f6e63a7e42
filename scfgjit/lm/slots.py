"""A perfect hash for the n-grams of each length. An n-gram's slot is its number.

An n-gram's *key* is an int64 that `trie.py` makes from its context and last word. The n-grams of
each length have a separate range of slots, called a *level*.

The keys of a level are hashed into *buckets* of about four. Each bucket has a *pilot*, a 16-bit
number that is mixed into the hash of its keys. The build takes the buckets from largest to
smallest, and gives each the first pilot that sends all its keys to free slots. A look-up thus reads
one pilot and then one slot. A key that was never placed may land on some other key's slot, so the
caller checks what it finds there. A Bloom filter beside each pilot rejects about five in six such
keys, which spares the caller the cache miss of that check.

Compiled models store the pilots, so a change to any of the hash functions changes their format.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import call_in_runs, entry, inline
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.structs import Struct, record, vector

_KEYS_PER_BUCKET = 4
_KEYS_PER_SPARE_SLOT = 32  # with fewer spare slots, the last buckets search much longer
_PILOT_COUNT = 1 << 16  # a pilot is stored in 16 bits
_FIRST_SALT = 0x2545F4914F6CDD1D

# The part of the hash for the n-grams of one length.
_LEVEL = record(
    first="i4",  # its first slot
    size="i4",  # its number of slots
    first_bucket="i4",  # its first bucket, counted over all levels
    buckets="i4",  # its number of buckets
    salt="i8",  # an odd multiplier of all its hashes, changed if some bucket finds no pilot
)


class Slots(Struct):
    """The perfect hash from an n-gram's length and key to its number."""

    levels = vector(_LEVEL)  # by length; the empty n-gram and the unigrams are not hashed
    pilots = vector(np.uint16)  # per bucket
    has_filters: int  # if 1, each pilot in `pilots` is followed by its bucket's Bloom filter

    @staticmethod
    def sized(unigram_count: int, longer_counts: Sequence[int]) -> Slots:
        """Return an empty hash. `longer_counts` has the numbers of bigrams, trigrams and so on."""
        levels = np.zeros(len(longer_counts) + 2, _LEVEL)  # with levels for the lengths 0 and 1
        hashed_sizes = [count + count // _KEYS_PER_SPARE_SLOT + 8 for count in longer_counts]
        levels["size"] = [1, unigram_count, *hashed_sizes]
        levels["buckets"][2:] = [count // _KEYS_PER_BUCKET + 1 for count in longer_counts]
        levels["first"][1:] = np.cumsum(levels["size"])[:-1]
        levels["first_bucket"][1:] = np.cumsum(levels["buckets"])[:-1]
        levels["salt"] = _FIRST_SALT
        pilots = np.zeros(2 * levels["buckets"].sum(), np.uint16)  # a pilot and a filter each
        return Slots(levels=levels, pilots=pilots, has_filters=1)

    def without_filters(self) -> Slots:
        """Return the same hash without its Bloom filters, which halves its size."""
        return Slots(levels=self.levels.array, pilots=self.pilots.array[:: 1 + self.has_filters])

    def span(self, length: int) -> range:
        """Return the numbers that n-grams of this length can have."""
        first, size = self.levels[length].item()[:2]  # the record's first two fields
        return range(first, first + size)

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self.levels) - 1

    @property
    def slot_count(self) -> int:
        """The number of slots of all lengths, spare ones included."""
        return self.span(self.order).stop

    @property
    def inner_slot_count(self) -> int:
        """The number of slots before those of the highest order. Unigrams always count."""
        return self.span(max(self.order - 1, 1)).stop


class _Lookup(Struct):
    """The input and the output of `_look_up`."""

    slots: Slots
    length: int
    keys = vector(np.int64)
    numbers = vector(np.int64)  # output: per key, its slot


class _PilotSearch(Struct):
    """The state of the search for the pilots of one level."""

    level = vector(_LEVEL)  # a view of that one level
    hashes = vector(np.int64)  # of the keys; sorting them also groups them by bucket
    bucket_starts = vector(np.int32)  # per bucket, where its hashes start
    bucket_order = vector(np.int64)  # the buckets, largest first
    taken = vector(np.uint8)  # a bit for each slot, set once a key has it
    pilots = vector(np.uint16)  # output: each bucket's pilot and filter
    is_stuck: int  # set if no pilot works for some bucket


@inline
def _bucket_of(hashed: int, bucket_count: int) -> int:
    """Return a hash's bucket. Hashes that are sorted as signed numbers are in bucket order."""
    # Shift the signed high half into [0, 2**32), and scale that to [0, bucket_count).
    return ((hashed >> 32) + (1 << 31)) * bucket_count >> 32


@inline
def _slot_in_level(salted_hash: int, pilot: int, level_size: int) -> int:
    """Multiply a hash by the pilot's odd number, and scale the high half to [0, level_size)."""
    return (multiply_add(salted_hash, 2 * pilot + 1, 0) >> 32 & LOW_HALF) * level_size >> 32


@inline
def _filter_bits(hashed: int) -> int:
    """Return the two bits that a key sets in its bucket's 16-bit Bloom filter."""
    return 1 << (hashed & 15) | 1 << (hashed >> 4 & 15)


@inline
def slot_of(slots: Slots, length: int, key: int) -> int:
    """Return the only slot that can hold the key, or 0 if the filter shows that none does."""
    level = slots.levels[length]
    hashed = scramble(key)
    # With filters, each bucket has two elements of `pilots`, so the shift doubles the index.
    pilot_at = (level.first_bucket + _bucket_of(hashed, level.buckets)) << (slots.has_filters & 1)
    if slots.has_filters and _filter_bits(hashed) & ~slots.pilots[pilot_at + 1]:
        return 0
    salted_hash = multiply_add(hashed, level.salt, 0)
    return level.first + _slot_in_level(salted_hash, slots.pilots[pilot_at], level.size)


@entry
def _look_up(lookup: _Lookup) -> None:
    for at in range(len(lookup.keys)):
        lookup.numbers[at] = slot_of(lookup.slots, lookup.length, lookup.keys[at])


def slots_of(slots: Slots, length: int, keys: np.ndarray) -> np.ndarray:
    """Return `slot_of` for each key in an array."""
    lookup = _Lookup(slots=slots, length=length, keys=keys, numbers=np.empty(len(keys), np.int64))
    _look_up(lookup)
    return lookup.numbers.array


@entry
def _scramble_and_count(search: _PilotSearch, first: int, end: int) -> None:
    """Replace keys by their hashes, and count bucket b's keys in `bucket_starts[b + 1]`."""
    for at in range(first, end):
        search.hashes[at] = scramble(search.hashes[at])
        search.bucket_starts[_bucket_of(search.hashes[at], search.level[0].buckets) + 1] += 1


@entry
def _choose_pilots(search: _PilotSearch, first: int, end: int) -> None:
    """Find the pilots of `bucket_order[first:end]`, take their slots, and fill their filters."""
    hashes, taken = search.hashes, search.taken
    salt, size = search.level[0].salt, search.level[0].size
    for turn in range(first, end):
        bucket = search.bucket_order[turn]
        # Prefetch the hashes of the bucket whose turn comes four turns later.
        hashes.prefetch(search.bucket_starts[search.bucket_order[min(turn + 4, end - 1)]])
        search.pilots.prefetch(2 * bucket)
        start, stop = search.bucket_starts[bucket], search.bucket_starts[bucket + 1]
        pilot = -1
        at = start
        while at < stop:  # until all the bucket's keys have their slots
            # Most pilots fail, so try all keys without a branch that would be mispredicted.
            clashes = 1
            while clashes and pilot < _PILOT_COUNT:
                pilot += 1
                clashes = 0
                for at in range(start, stop):
                    slot = _slot_in_level(multiply_add(hashes[at], salt, 0), pilot, size)
                    clashes |= taken[slot >> 3] >> (slot & 7) & 1
            if pilot == _PILOT_COUNT:
                search.is_stuck = 1
                return
            # Take the slots. If two of the keys want the same one, walk back and release them.
            at = start
            step = 1
            while start <= at < stop:
                if at == start or hashes[at] != hashes[at - 1]:  # a repeated key shares its slot
                    slot = _slot_in_level(multiply_add(hashes[at], salt, 0), pilot, size)
                    if step > 0 and taken[slot >> 3] >> (slot & 7) & 1:
                        step = -1
                    else:
                        taken[slot >> 3] ^= 1 << (slot & 7)
                search.pilots[2 * bucket + 1] |= _filter_bits(hashes[at])
                at += step
        search.pilots[2 * bucket] = max(pilot, 0)  # an empty bucket still has -1


def place_keys(slots: Slots, length: int, keys: np.ndarray) -> None:
    """Choose pilots that give each distinct key of one length a different slot.

    The result does not depend on the order of the keys. The array `keys` is overwritten.
    """
    level = slots.levels.array[length : length + 1]
    _, slot_count, first_bucket, bucket_count, _ = level[0].item()
    bucket_starts = np.zeros(bucket_count + 1, np.int32)
    pilots = slots.pilots.array[2 * first_bucket :]
    search = _PilotSearch(level=level, hashes=keys, bucket_starts=bucket_starts, pilots=pilots)
    call_in_runs(_scramble_and_count, search, len(keys))
    search.hashes.array.sort()
    bucket_sizes = np.minimum(bucket_starts[1:], 255).astype(np.uint8)  # bytes sort fastest
    search.bucket_order.bind(np.argsort(~bucket_sizes, kind="stable"))  # `~` puts the largest first
    np.cumsum(bucket_starts, out=bucket_starts)
    while True:
        search.is_stuck = 0
        search.taken.bind(np.zeros(slot_count // 8 + 1, np.uint8))
        call_in_runs(_choose_pilots, search, bucket_count)
        if not search.is_stuck:
            return
        level["salt"] += 2 * _FIRST_SALT  # try again with another salt, which is odd too
