"""The stored alignment model: how often words were linked in training, and how far links jumped.

It aligns new pairs (`pair_aligner.py`), and gives lexical weights to the memory's rules. To keep it
small, a count c is stored as the byte 1 + round(12 ln c), or as 0. That is right to within 5%.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, Vector, scratch, vector

SOURCE, TARGET = range(2)  # the sides
MAX_JUMP = 40  # longer jumps are not stored
CONTINUES_WORD = 128  # in a word's shape: it is a subword other than the first of its word

_CODES_PER_NAT = 12


class WordCounts(Struct):
    """The counts of a corpus' word alignment. Compiled models store these fields."""

    # Per source word, the range of `partners` that has its target words.
    partner_starts = vector(np.uint32)
    partners = vector(np.uint32)  # target word << 8 | coded count; ascending for each source word
    linked = vector(np.uint8)  # [2 * word + side]: the coded count of its links
    unlinked = vector(np.uint8)  # [2 * word + side]: the coded count of its tokens without a link
    token_totals = vector(np.float32)  # per side
    unlinked_totals = vector(np.float32)  # per side
    jumps = vector(np.float32)  # [side * (2 * MAX_JUMP + 1) + MAX_JUMP + distance]
    fertilities = vector(np.float32)  # [side * FERTILITIES + how many words link to one word]
    shapes = vector(np.uint8)  # per word: its number of characters, plus any CONTINUES_WORD


def coded(counts: np.ndarray) -> np.ndarray:
    """Return the byte that stands for each count."""
    codes = 1 + np.round(_CODES_PER_NAT * np.log(np.maximum(counts, 1)))
    return np.where(counts > 0, np.minimum(codes, 255), 0).astype(np.uint8)


@inline
def _decoded(code: int) -> float:
    return math.exp((code - 1) / _CODES_PER_NAT) if code else 0.0


@kernel
def linked_count(counts: WordCounts, word: int, side: int) -> float:
    """Return the number of links that a word had on a side. A word that is new had none."""
    return _decoded(counts.linked[2 * word + side]) if 2 * word < len(counts.linked) else 0.0


@kernel
def unlinked_count(counts: WordCounts, word: int, side: int) -> float:
    """Return how often a word had no link on a side."""
    return _decoded(counts.unlinked[2 * word + side]) if 2 * word < len(counts.linked) else 0.0


@kernel
def joint_count(counts: WordCounts, source: int, target: int) -> float:
    """Return how often two words were linked."""
    if source + 1 >= len(counts.partner_starts):
        return 0.0
    low, end = counts.partner_starts[source], counts.partner_starts[source + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        if counts.partners[middle] >> 8 < target:
            low = middle + 1
        else:
            high = middle
    if low < end and counts.partners[low] >> 8 == target:
        return _decoded(counts.partners[low] & 255)
    return 0.0


class CountLookup(Struct):
    """Finds the counts of the words of a sentence pair."""

    counts: WordCounts
    source = vector(np.int32)  # the words of a pair, with NONE for those that the model lacks
    target = vector(np.int32)
    joint = scratch(np.float64, 1 << 12)  # [source position * target length + target position]
    linked = scratch(np.float64, 1 << 8)  # per source word, and then per target word
    unlinked = scratch(np.float64, 1 << 8)

    def look_up(self, source: list[int], target: list[int]) -> np.ndarray:
        """Fill the three results, and return `joint` with a row for each source word."""
        self.source.assign(source)
        self.target.assign(target)
        _look_up_counts(self)
        return self.joint.array.reshape(len(source), len(target))


@kernel
def _look_up_side(lookup: CountLookup, words: Vector, side: int) -> None:
    for at in range(len(words)):
        is_new = words[at] == NONE
        lookup.linked.append(0.0 if is_new else linked_count(lookup.counts, words[at], side))
        lookup.unlinked.append(0.0 if is_new else unlinked_count(lookup.counts, words[at], side))


@entry
def _look_up_counts(lookup: CountLookup) -> None:
    _look_up_side(lookup, lookup.source, SOURCE)
    _look_up_side(lookup, lookup.target, TARGET)
    for s in range(len(lookup.source)):
        for t in range(len(lookup.target)):
            source, target = lookup.source[s], lookup.target[t]
            is_new = source == NONE or target == NONE
            lookup.joint.append(0.0 if is_new else joint_count(lookup.counts, source, target))
