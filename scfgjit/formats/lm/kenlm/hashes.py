"""From the keys of a probing table back to its n-grams.

The key of an n-gram is `(its suffix's key * A) ^ ((its first word + 1) * B)` modulo 2**64, and a
word's key is its number. A and B are odd, so the key and either term give the other term.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, run_signal_handlers
from scfgjit.core.jit import RUN_LENGTH, entry, in_runs, inline, kernel
from scfgjit.core.keys import LOW_HALF
from scfgjit.core.ragged import starts_of
from scfgjit.core.sorting import stable_order
from scfgjit.core.structs import NONE, Struct, growing, record, vector
from scfgjit.formats.lm.kenlm.layout import ROWS_AT_ONCE, Damaged

_A, _B = 8978948897894561157, 17894857484156487943 - (1 << 64)
_GUESSES_AT_ONCE = 128
_KEYS_PER_FILTER_WORD = 4  # at most
_AHEAD = 32  # tries, for the cache
_LN_10 = math.log(10)
_NO_CONTEXT = "one of its n-grams has no context"


class Level(NamedTuple):
    """The n-grams of one order, each as a word and a row of the order below."""

    places: np.ndarray  # in the table
    first_words: np.ndarray
    suffixes: np.ndarray


class _Guesses(Struct):
    keys = vector(np.int64)
    terms = vector(np.int64)  # of the words that are guessed
    low_terms = vector(np.uint32)
    inverse: int  # of the other term's factor
    least: int  # the range of what that factor multiplies
    end: int
    solved = growing(record(key="i4", guess="i4", other="i4"))


@entry
def _solve(guesses: _Guesses, first: int, end: int) -> None:
    inverse = guesses.inverse
    for number in range(first, end):
        key, smallest = guesses.keys[number], np.uint32(LOW_HALF)
        for at in range(len(guesses.low_terms)):  # in 32 bits and without a branch, for SIMD
            low = np.uint32(multiply_add(key ^ guesses.low_terms[at], inverse, 0))
            smallest = min(smallest, low)
        if smallest < guesses.end:
            for at in range(len(guesses.terms)):
                other = multiply_add(key ^ guesses.terms[at], inverse, 0)
                if guesses.least <= other < guesses.end:
                    solved = guesses.solved.new()
                    solved.key, solved.guess, solved.other = number, at, other - guesses.least
                    break


def _found_by_lookup(keys: np.ndarray) -> np.ndarray:
    """The table's used places. Of a repeated key, a lookup meets the one nearest its home."""
    places = np.flatnonzero(keys)
    in_order = np.sort(keys[places])
    if (in_order[1:] != in_order[:-1]).all():
        return places
    distances = (places - (keys[places] % np.uint64(len(keys))).astype(np.int64)) % len(keys)
    places = places[np.argsort(distances)]
    return np.asarray(places[np.unique(keys[places], return_index=True)[1]])


def find_bigrams(buckets: np.ndarray, likeliest_first: np.ndarray) -> Level:
    """Guess either word and solve for the other. Nearly every bigram has a common word."""
    places = _found_by_lookup(buckets["key"])
    keys, count = buckets["key"][places].view(np.int64), len(likeliest_first)
    words, unsolved = np.full((2, len(keys)), NONE, np.int32), np.arange(len(keys))
    for first in range(0, count, _GUESSES_AT_ONCE):
        guessed, left = likeliest_first[first : first + _GUESSES_AT_ONCE], keys[unsolved]
        for side, terms, factor in ((0, (guessed + 1) * _B, _A), (1, guessed * _A, _B)):
            inverse = np.uint64(pow(factor, -1, 1 << 64)).astype(np.int64)
            guesses = _Guesses(
                keys=left, terms=terms, low_terms=terms.astype(np.uint32), inverse=int(inverse),
                least=side, end=count + side,
            )  # fmt: skip
            guesses.solved.reserve(len(left))
            in_runs(_solve, guesses, len(left))
            solved = guesses.solved.array
            rows = unsolved[solved["key"]]
            words[side, rows], words[1 - side, rows] = guessed[solved["guess"]], solved["other"]
        unsolved = unsolved[words[0, unsolved] == NONE]
        if len(unsolved) == 0:
            return Level(places, *words)
    raise Damaged(_NO_CONTEXT)


class _Pairs(Struct):
    buckets = vector(np.uint32)  # KenLM's table, `width` of these to a bucket
    values = vector(np.float32)  # the same
    width: int
    filter = vector(np.int64)  # a Bloom filter of its keys
    shift: int
    first_words = vector(np.int32)  # per (n-1)-gram, as are the next three
    middles = vector(np.int32)  # its words but the first, which an n-gram's suffix starts with
    probability = vector(np.float32)
    backoff = vector(np.float32)
    starts = vector(np.uint32)  # per middle, its range in `suffixes` and `terms`
    suffixes = vector(np.int32)
    terms = vector(np.int64)
    stops_early: int
    found = growing(record(place="i4", prefix="i4", suffix="i4"))


def _marks(key: Any) -> Any:
    return 1 << (key >> 12 & 63) | 1 << (key >> 18 & 63) | 1 << (key >> 24 & 63)


_marks_of_one = inline(_marks)


@kernel
def _place(pairs: _Pairs, key: int) -> int:
    count = len(pairs.buckets) // pairs.width
    place: Any = np.int64(np.uint64(key) % np.uint64(count))
    for _ in range(count):
        stored = pairs.buckets[place * pairs.width] | pairs.buckets[place * pairs.width + 1] << 32
        if stored == 0 or stored == key:
            return int(place) if stored else NONE
        place = place + 1 if place + 1 < count else 0
    return NONE


@entry
def _try_pairs(pairs: _Pairs, first: int, end: int) -> None:
    """A context has all its n-grams once its probabilities add up to 1."""
    shift, mask, terms = pairs.shift & 63, len(pairs.filter) - 1, pairs.terms
    for prefix in range(first, end):
        if pairs.backoff[prefix] == 0 and math.copysign(1, pairs.backoff[prefix]) < 0:
            continue  # KenLM's flag: nothing follows it
        term = multiply_add(pairs.first_words[prefix] + 1, _B, 0)
        backoff, hits = math.exp(_LN_10 * pairs.backoff[prefix]), 0
        missing, middle = 1 - backoff, pairs.middles[prefix]
        start, stop = pairs.starts[middle], pairs.starts[middle + 1]
        if stop - start > RUN_LENGTH // 8:
            run_signal_handlers()
        for at in range(start, min(start + _AHEAD, stop)):
            pairs.filter.prefetch((term ^ terms[at]) >> shift & mask)
        for at in range(start, stop):
            pairs.filter.prefetch((term ^ terms[min(at + _AHEAD, stop - 1)]) >> shift & mask)
            key = term ^ terms[at]
            if _marks_of_one(key) & ~pairs.filter[key >> shift & mask]:
                continue
            place = _place(pairs, key)
            if place != NONE:
                found, suffix, hits = pairs.found.new(), pairs.suffixes[at], hits + 1
                found.place, found.prefix, found.suffix = place, prefix, suffix
                missing -= math.exp(-_LN_10 * abs(pairs.values[place * pairs.width + 2]))
                missing += backoff * math.exp(-_LN_10 * abs(pairs.probability[suffix]))
                # With discounts, one more n-gram would hold some tenth of backoff / hits.
                if pairs.stops_early and abs(missing) < min(0.01 * backoff / hits, 1e-4):
                    break


def _filter(keys: np.ndarray) -> np.ndarray:
    bits = max(1, int(np.count_nonzero(keys) // _KEYS_PER_FILTER_WORD).bit_length())
    marks = np.zeros(1 << bits, np.int64)
    for first in range(0, len(keys), ROWS_AT_ONCE):
        own = keys[first : first + ROWS_AT_ONCE].astype(np.int64)
        np.bitwise_or.at(marks, own >> 64 - bits & len(marks) - 1, _marks(own))
    return marks


def _are_all_found(keys: np.ndarray, places: np.ndarray) -> bool:
    is_left = keys != 0
    is_left[places] = False
    return not is_left.any() or bool(np.isin(keys[is_left], keys[places]).all())


class Search:
    """Finds the orders above 2 in turn. An n-gram's two ends are (n-1)-grams that overlap."""

    def __init__(self, bigrams: Level, buckets: np.ndarray) -> None:
        self.level, self.prefixes = bigrams, bigrams.first_words
        self.keys = buckets["key"][bigrams.places].view(np.int64)

    def _suffixes(self, probability: np.ndarray) -> dict[str, np.ndarray]:
        """By their middle, and then roughly the likeliest first."""
        count = int(max(self.prefixes.max(initial=0), self.level.suffixes.max(initial=0))) + 1
        rows = np.flatnonzero(~np.signbit(probability)).astype(np.int32)  # KenLM's flag again
        starts = starts_of(np.bincount(self.prefixes[rows], minlength=count)).astype(np.uint32)
        with np.errstate(invalid="ignore"):
            order = (np.minimum(probability[rows], 7.9) * 32).astype(np.uint8).astype(np.int64)
        order |= np.left_shift(self.prefixes[rows], 8, dtype=np.int64)
        rows = rows[stable_order(order)]
        return {"starts": starts, "suffixes": rows, "terms": self.keys[rows] * _A}

    def next_level(
        self, buckets: np.ndarray, probability: np.ndarray, backoff: np.ndarray
    ) -> Level:
        """The values are those of the last level, with KenLM's flags in their signs."""
        level, marks = self.level, _filter(buckets["key"])
        pairs = _Pairs(
            buckets=buckets.view(np.uint32), values=buckets.view(np.float32),
            width=buckets.itemsize // 4, filter=marks, shift=65 - len(marks).bit_length(),
            first_words=level.first_words, middles=level.suffixes, probability=probability,
            backoff=backoff, **self._suffixes(probability),
        )  # fmt: skip
        pairs.found.reserve(int(np.count_nonzero(buckets["key"])) + 64)  # keys may collide
        for stops_early in (True, False):  # which can fail in a model that is not normalised
            pairs.stops_early = stops_early
            pairs.found.resize(0)
            in_runs(_try_pairs, pairs, len(probability))
            if _are_all_found(buckets["key"], pairs.found.array["place"]):
                break
        else:
            raise Damaged(_NO_CONTEXT)
        found = pairs.found.array
        del pairs
        self.prefixes = found["prefix"]
        if "backoff" in (buckets.dtype.names or ()):  # an order follows
            self.keys = buckets["key"][found["place"]].view(np.int64)
        self.level = Level(found["place"], level.first_words[self.prefixes], found["suffix"].copy())
        return self.level
