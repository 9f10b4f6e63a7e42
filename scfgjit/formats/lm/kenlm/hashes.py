"""Recovers the n-grams of a KenLM probing table from its keys, which are only hashes.

A word's key is its number. The key of a longer n-gram is the XOR of two *terms*, modulo 2**64:
`(its suffix's key * A) ^ ((its first word + 1) * B)`, where the suffix is all its words but the
first. A and B are odd, so they have inverses, and the key and either term give the other term.

`find_bigrams` guesses one word of each bigram and solves for the other. `NgramFinder` then finds
each higher order by looking up the pairs of shorter n-grams that overlap.

KenLM's table is an array of *buckets*, each with a key and the n-gram's values, or with the key 0
if it is empty. A *slot* is the index of a bucket.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, run_signal_handlers
from scfgjit.core.jit import RUN_LENGTH, call_in_runs, entry, inline, kernel
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ragged import starts_from_lengths
from scfgjit.core.sorting import stable_order
from scfgjit.core.structs import NONE, Struct, growing, record, vector
from scfgjit.formats.lm.kenlm.layout import ROWS_AT_ONCE, DamagedError

_A = 8978948897894561157
_B = 17894857484156487943 - (1 << 64)  # as a signed 64-bit integer
_GUESSES_AT_ONCE = 128  # Solved keys are dropped after each batch of this many guessed words.
_KEYS_PER_FILTER_WORD = 4  # the most keys for each 64 bits of the Bloom filter
_PREFETCH_DISTANCE = 32  # how many candidates ahead the filter is fetched into the cache
_LN_10 = math.log(10)
_NO_CONTEXT = "one of its n-grams has no context"


class Level(NamedTuple):
    """The n-grams of one order, each as its first word and a row of the order below."""

    slots: np.ndarray  # each n-gram's bucket in KenLM's table
    first_words: np.ndarray
    suffixes: np.ndarray  # the row, in the order below, of all its words but the first


class _Guesses(Struct):
    """Bigram keys, and a batch of guesses at the word on one side of them."""

    keys = vector(np.int64)
    terms = vector(np.int64)  # each guessed word's term of the key
    low_terms = vector(np.uint32)  # the low halves of `terms`
    inverse: int  # the inverse, modulo 2**64, of the factor (A or B) in the other word's term
    # A guess is right if the other term times `inverse` falls in this half-open range. The range
    # is that of the word numbers, plus 1 if the other word is the first of the bigram.
    min_value: int
    end_value: int
    # An index into `keys`, an index into `terms`, and the number of the other word.
    solved = growing(record(key="i4", guess="i4", other="i4"))


@entry
def _solve_bigrams(guesses: _Guesses, first: int, end: int) -> None:
    """Try every guess on the keys from `first` up to `end`, and record the keys that it solves."""
    inverse = guesses.inverse
    for number in range(first, end):
        key = guesses.keys[number]
        smallest = np.uint32(LOW_HALF)  # the largest 32-bit value
        # A first test in 32 bits and without a branch, which SIMD speeds up, rules out most keys.
        for at in range(len(guesses.low_terms)):
            low = np.uint32(multiply_add(key ^ guesses.low_terms[at], inverse, 0))
            smallest = min(smallest, low)
        if smallest < guesses.end_value:
            for at in range(len(guesses.terms)):
                other = multiply_add(key ^ guesses.terms[at], inverse, 0)
                if guesses.min_value <= other < guesses.end_value:
                    solved = guesses.solved.new()
                    solved.key = number
                    solved.guess = at
                    solved.other = other - guesses.min_value
                    break


def _reachable_slots(keys: np.ndarray) -> np.ndarray:
    """Return the used slots. If a key is repeated, keep only the slot that a lookup meets first."""
    slots = np.flatnonzero(keys)
    sorted_keys = np.sort(keys[slots])
    if (sorted_keys[1:] != sorted_keys[:-1]).all():
        return slots
    # A lookup starts at slot `key % len(keys)` and walks forward, wrapping at the end.
    distances = (slots - (keys[slots] % np.uint64(len(keys))).astype(np.int64)) % len(keys)
    slots = slots[np.argsort(distances)]
    return np.asarray(slots[np.unique(keys[slots], return_index=True)[1]])


def find_bigrams(buckets: np.ndarray, likeliest_first: np.ndarray) -> Level:
    """Return the bigrams of a table, by guessing either word and solving for the other.

    Words are guessed in the order of `likeliest_first`. Nearly every bigram has a common word, so
    few keys stay unsolved for long.
    """
    slots = _reachable_slots(buckets["key"])
    keys = buckets["key"][slots].view(np.int64)
    word_count = len(likeliest_first)
    words = np.full((2, len(keys)), NONE, np.int32)  # each bigram's first word, and its second
    unsolved = np.arange(len(keys))
    for first in range(0, word_count, _GUESSES_AT_ONCE):
        guessed_words = likeliest_first[first : first + _GUESSES_AT_ONCE]
        unsolved_keys = keys[unsolved]
        # Side 0 guesses the first word. Side 1 guesses the second, and solves for the first + 1.
        for side, terms, factor in ((0, (guessed_words + 1) * _B, _A), (1, guessed_words * _A, _B)):
            inverse = np.uint64(pow(factor, -1, 1 << 64)).astype(np.int64)
            guesses = _Guesses(
                keys=unsolved_keys,
                terms=terms,
                low_terms=terms.astype(np.uint32),
                inverse=int(inverse),
                min_value=side,
                end_value=word_count + side,
            )
            guesses.solved.reserve(len(unsolved_keys))
            call_in_runs(_solve_bigrams, guesses, len(unsolved_keys))
            solved = guesses.solved.array
            rows = unsolved[solved["key"]]
            words[side, rows] = guessed_words[solved["guess"]]
            words[1 - side, rows] = solved["other"]
        unsolved = unsolved[words[0, unsolved] == NONE]
        if len(unsolved) == 0:
            return Level(slots, *words)
    raise DamagedError(_NO_CONTEXT)


class _Join(Struct):
    """The search for one order's n-grams among the overlapping pairs of (n-1)-grams.

    An n-gram's *prefix* lacks its last word, and its *suffix* lacks its first. They share its
    *middle*, an (n-2)-gram.
    """

    buckets = vector(np.uint32)  # KenLM's table of the n-grams
    values = vector(np.float32)  # the same memory, read as floats
    width: int  # 32-bit values in a bucket: two for the key, then the probability and any others
    filter = vector(np.int64)  # a Bloom filter of the table's keys
    shift: int  # A key's bits from here up are its index in `filter`.
    # These four have a row for each (n-1)-gram.
    first_words = vector(np.int32)
    middles = vector(np.int32)  # the row of all its words but the first
    probability = vector(np.float32)
    backoff = vector(np.float32)
    starts = vector(np.uint32)  # for each middle, its range in `suffixes` and `terms`
    suffixes = vector(np.int32)  # the rows of the (n-1)-grams that start with that middle
    terms = vector(np.int64)  # each such suffix's key times A
    stops_early: int  # whether to move on once p(word | prefix) adds up to 1 over all words
    hits = growing(record(slot="i4", prefix="i4", suffix="i4"))  # the n-grams that were found


def _filter_bits(key: Any) -> Any:
    """Return the three bits that a key, or each key of an array, sets in the Bloom filter."""
    return 1 << (key >> 12 & 63) | 1 << (key >> 18 & 63) | 1 << (key >> 24 & 63)


_filter_bits_inline = inline(_filter_bits)


@kernel
def _find_slot(join: _Join, key: int) -> int:
    """Return the slot of a key in KenLM's table, by linear probing, or NONE."""
    count = len(join.buckets) // join.width
    slot: Any = np.int64(np.uint64(key) % np.uint64(count))
    for _ in range(count):
        stored = join.buckets[slot * join.width] | join.buckets[slot * join.width + 1] << 32
        if stored == 0 or stored == key:
            return int(slot) if stored else NONE
        slot = slot + 1 if slot + 1 < count else 0
    return NONE


@entry
def _join_overlapping(join: _Join, first: int, end: int) -> None:
    """Find the n-grams that extend the prefixes from `first` up to `end`.

    Each prefix is tried with the suffixes that share its middle, the likeliest first. In a
    normalised model, p(word | prefix) adds up to 1 over all words. So once the n-grams found so far
    and the backed-off probabilities of the other words add up to 1, no n-gram is missing.
    """
    shift = join.shift & 63  # The shift is below 64 already; the mask makes that explicit.
    mask = len(join.filter) - 1
    terms = join.terms
    for prefix in range(first, end):
        if join.backoff[prefix] == 0 and math.copysign(1, join.backoff[prefix]) < 0:
            continue  # A backoff of -0 is KenLM's flag that no n-gram extends this prefix.
        term = multiply_add(join.first_words[prefix] + 1, _B, 0)
        backoff = math.exp(_LN_10 * join.backoff[prefix])
        hit_count = 0
        missing_mass = 1 - backoff  # With no n-gram found, the probabilities add up to `backoff`.
        middle = join.middles[prefix]
        start, stop = join.starts[middle], join.starts[middle + 1]
        if stop - start > RUN_LENGTH // 8:  # Before a long loop, let Ctrl-C through.
            run_signal_handlers()
        for at in range(start, min(start + _PREFETCH_DISTANCE, stop)):
            join.filter.prefetch((term ^ terms[at]) >> shift & mask)
        for at in range(start, stop):
            join.filter.prefetch(
                (term ^ terms[min(at + _PREFETCH_DISTANCE, stop - 1)]) >> shift & mask
            )
            key = term ^ terms[at]
            if _filter_bits_inline(key) & ~join.filter[key >> shift & mask]:
                continue  # The filter lacks one of the key's bits, so the table lacks the key.
            slot = _find_slot(join, key)
            if slot != NONE:
                hit = join.hits.new()
                suffix = join.suffixes[at]
                hit_count += 1
                hit.slot = slot
                hit.prefix = prefix
                hit.suffix = suffix
                # The n-gram's probability takes the place of the backed-off one of its suffix.
                missing_mass -= math.exp(-_LN_10 * abs(join.values[slot * join.width + 2]))
                missing_mass += backoff * math.exp(-_LN_10 * abs(join.probability[suffix]))
                # In a discounted model, a missing n-gram would leave a mass of roughly
                # 0.1 * backoff / hit_count. A tenth of that is taken for rounding error.
                if join.stops_early and abs(missing_mass) < min(0.01 * backoff / hit_count, 1e-4):
                    break


def _build_filter(keys: np.ndarray) -> np.ndarray:
    """Return a Bloom filter of the keys, which spares most lookups in the far larger table."""
    bits = max(1, int(np.count_nonzero(keys) // _KEYS_PER_FILTER_WORD).bit_length())
    bloom = np.zeros(1 << bits, np.int64)
    for first in range(0, len(keys), ROWS_AT_ONCE):
        run_keys = keys[first : first + ROWS_AT_ONCE].astype(np.int64)
        indices = (run_keys >> (64 - bits)) & (len(bloom) - 1)
        np.bitwise_or.at(bloom, indices, _filter_bits(run_keys))
    return bloom


def _are_all_found(keys: np.ndarray, slots: np.ndarray) -> bool:
    """Return whether every key of the table is in one of the slots, or repeats a key that is."""
    is_missed = keys != 0
    is_missed[slots] = False
    return not is_missed.any() or bool(np.isin(keys[is_missed], keys[slots]).all())


class NgramFinder:
    """Finds the orders above 2 in turn. An n-gram's two ends are (n-1)-grams that overlap."""

    def __init__(self, bigrams: Level, buckets: np.ndarray) -> None:
        # These describe the order that was found last.
        self.level = bigrams
        self.prefixes = bigrams.first_words  # the row of all of an n-gram's words but the last
        self.keys = buckets["key"][bigrams.slots].view(np.int64)

    def _index_suffixes(self, probability: np.ndarray) -> dict[str, np.ndarray]:
        """Return the fields of `_Join` that list the suffixes by middle, the likelier first.

        The order found last supplies the suffixes. The prefix of each is the next order's middle.
        """
        count = int(max(self.prefixes.max(initial=0), self.level.suffixes.max(initial=0))) + 1
        # A positive sign is KenLM's flag that an n-gram is the suffix of a longer one.
        rows = np.flatnonzero(~np.signbit(probability)).astype(np.int32)
        starts = starts_from_lengths(np.bincount(self.prefixes[rows], minlength=count)).astype(
            np.uint32
        )
        # The sort key has the middle in its high bits. Its low 8 bits are the magnitude of the log
        # probability in steps of 1/32, capped so that it fits.
        with np.errstate(invalid="ignore"):
            sort_keys = (np.minimum(probability[rows], 7.9) * 32).astype(np.uint8).astype(np.int64)
        sort_keys |= np.left_shift(self.prefixes[rows], 8, dtype=np.int64)
        rows = rows[stable_order(sort_keys)]
        return {"starts": starts, "suffixes": rows, "terms": self.keys[rows] * _A}

    def next_level(
        self, buckets: np.ndarray, probability: np.ndarray, backoff: np.ndarray
    ) -> Level:
        """Return the n-grams of the next order, whose table is `buckets`.

        `probability` and `backoff` belong to the order below, and still have KenLM's flags in their
        signs.
        """
        level = self.level
        bloom = _build_filter(buckets["key"])
        join = _Join(
            buckets=buckets.view(np.uint32),
            values=buckets.view(np.float32),
            width=buckets.itemsize // 4,
            filter=bloom,
            shift=65 - len(bloom).bit_length(),  # 64 - log2 of the filter's length
            first_words=level.first_words,
            middles=level.suffixes,
            probability=probability,
            backoff=backoff,
            **self._index_suffixes(probability),
        )
        join.hits.reserve(int(np.count_nonzero(buckets["key"])) + 64)  # Keys may collide.
        # Stopping early can miss n-grams of a model that is not normalised. Then search in full.
        for stops_early in (True, False):
            join.stops_early = stops_early
            join.hits.resize(0)
            call_in_runs(_join_overlapping, join, len(probability))
            if _are_all_found(buckets["key"], join.hits.array["slot"]):
                break
        else:
            raise DamagedError(_NO_CONTEXT)
        hits = join.hits.array
        del join
        self.prefixes = hits["prefix"]
        if "backoff" in (buckets.dtype.names or ()):  # Only the top order has no backoffs.
            self.keys = buckets["key"][hits["slot"]].view(np.int64)
        self.level = Level(hits["slot"], level.first_words[self.prefixes], hits["suffix"].copy())
        return self.level
