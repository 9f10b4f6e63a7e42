"""A perfect hash for the n-grams of each length: an n-gram's slot is its number.

Keys fall into buckets of about four, and each bucket has a *pilot*: the first multiplier that
sends all its keys to free slots, the largest buckets choosing first. A key that was never placed
may land on some other key's slot, so the caller checks what it finds there. A Bloom filter beside
each pilot spares it that cache miss about five times in six.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, in_runs, inline
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.structs import Struct, record, vector

_KEYS_PER_BUCKET = 4
_KEYS_PER_SPARE_SLOT = 32  # with fewer spare slots, the last buckets search much longer
_PILOTS = 1 << 16
_FIRST_SALT = 0x2545F4914F6CDD1D

LEVEL = record(first="i4", size="i4", first_bucket="i4", buckets="i4", salt="i8")


class Slots(Struct):
    levels = vector(LEVEL)  # by length; those of 0 and 1 are numbered without a hash
    pilots = vector(np.uint16)  # per bucket
    has_filters: int  # if so, each pilot is followed by one

    @staticmethod
    def sized(unigrams: int, longer: Sequence[int]) -> Slots:
        """With room for so many bigrams, trigrams and so on."""
        levels = np.zeros(len(longer) + 2, LEVEL)
        levels["size"] = [1, unigrams, *(n + n // _KEYS_PER_SPARE_SLOT + 8 for n in longer)]
        levels["buckets"][2:] = [n // _KEYS_PER_BUCKET + 1 for n in longer]
        levels["first"][1:] = np.cumsum(levels["size"])[:-1]
        levels["first_bucket"][1:] = np.cumsum(levels["buckets"])[:-1]
        levels["salt"] = _FIRST_SALT
        pilots = np.zeros(2 * levels["buckets"].sum(), np.uint16)
        return Slots(levels=levels, pilots=pilots, has_filters=1)

    def without_filters(self) -> Slots:
        return Slots(levels=self.levels.array, pilots=self.pilots.array[:: 1 + self.has_filters])

    def span(self, length: int) -> range:
        """The numbers that n-grams of this length can have."""
        first, size = self.levels[length].item()[:2]
        return range(first, first + size)

    @property
    def order(self) -> int:
        return len(self.levels) - 1


class _Keys(Struct):
    slots: Slots
    length: int
    keys = vector(np.int64)
    numbers = vector(np.int64)


class _Placing(Struct):
    level = vector(LEVEL)
    codes = vector(np.int64)  # sorted, and so by bucket
    starts = vector(np.int32)  # per bucket, of its codes
    queue = vector(np.int64)  # of buckets
    taken = vector(np.uint8)  # a bit per slot
    pilots = vector(np.uint16)
    is_stuck: int


@inline
def _bucket(code: int, buckets: int) -> int:
    return ((code >> 32) + (1 << 31)) * buckets >> 32


@inline
def _offset(salted: int, pilot: int, size: int) -> int:
    return (multiply_add(salted, 2 * pilot + 1, 0) >> 32 & LOW_HALF) * size >> 32


@inline
def _filter_bits(code: int) -> int:
    return 1 << (code & 15) | 1 << (code >> 4 & 15)


@inline
def slot_of(slots: Slots, length: int, key: int) -> int:
    """The only slot that can hold the key, or 0."""
    level, code = slots.levels[length], scramble(key)
    at = level.first_bucket + _bucket(code, level.buckets) << (slots.has_filters & 1)
    if slots.has_filters and _filter_bits(code) & ~slots.pilots[at + 1]:
        return 0
    return level.first + _offset(multiply_add(code, level.salt, 0), slots.pilots[at], level.size)


@entry
def _look_up(job: _Keys) -> None:
    for at in range(len(job.keys)):
        job.numbers[at] = slot_of(job.slots, job.length, job.keys[at])


def slots_of(slots: Slots, length: int, keys: np.ndarray) -> np.ndarray:
    job = _Keys(slots=slots, length=length, keys=keys, numbers=np.empty(len(keys), np.int64))
    _look_up(job)
    return job.numbers.array


@entry
def _scramble_and_count(job: _Placing, first: int, end: int) -> None:
    for at in range(first, end):
        job.codes[at] = scramble(job.codes[at])
        job.starts[_bucket(job.codes[at], job.level[0].buckets) + 1] += 1


@entry
def _choose_pilots(job: _Placing, first: int, end: int) -> None:
    codes, taken, salt, size = job.codes, job.taken, job.level[0].salt, job.level[0].size
    for turn in range(first, end):
        bucket = job.queue[turn]
        codes.prefetch(job.starts[job.queue[min(turn + 4, end - 1)]])
        job.pilots.prefetch(2 * bucket)
        start, stop = job.starts[bucket], job.starts[bucket + 1]
        pilot, at = -1, start
        while at < stop:
            # Most pilots fail, so try all keys without a branch that would be mispredicted.
            clashes = 1
            while clashes and pilot < _PILOTS:
                pilot, clashes = pilot + 1, 0
                for at in range(start, stop):
                    slot = _offset(multiply_add(codes[at], salt, 0), pilot, size)
                    clashes |= taken[slot >> 3] >> (slot & 7) & 1
            if pilot == _PILOTS:
                job.is_stuck = 1
                return
            # Take their slots; if two keys want the same, go back and release them.
            at, step = start, 1
            while start <= at < stop:
                if at == start or codes[at] != codes[at - 1]:
                    slot = _offset(multiply_add(codes[at], salt, 0), pilot, size)
                    if step > 0 and taken[slot >> 3] >> (slot & 7) & 1:
                        step = -1
                    else:
                        taken[slot >> 3] ^= 1 << (slot & 7)
                job.pilots[2 * bucket + 1] |= _filter_bits(codes[at])
                at += step
        job.pilots[2 * bucket] = max(pilot, 0)


def place(slots: Slots, length: int, keys: np.ndarray) -> None:
    """Give each distinct key a slot of its own, whatever their order. It overwrites `keys`."""
    level = slots.levels.array[length : length + 1]
    _, size, first, buckets, _ = level[0].item()
    starts, pilots = np.zeros(buckets + 1, np.int32), slots.pilots.array[2 * first :]
    job = _Placing(level=level, codes=keys, starts=starts, pilots=pilots, is_stuck=1)
    in_runs(_scramble_and_count, job, len(keys))
    job.codes.array.sort()
    job.queue.bind(np.argsort(~np.minimum(starts[1:], 255).astype(np.uint8), kind="stable"))
    np.cumsum(starts, out=starts)
    while job.is_stuck:
        job.is_stuck = 0
        job.taken.bind(np.zeros(size // 8 + 1, np.uint8))
        in_runs(_choose_pilots, job, buckets)
        level["salt"] += 2 * _FIRST_SALT * job.is_stuck
