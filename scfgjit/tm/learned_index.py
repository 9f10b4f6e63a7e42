"""The index of the learned pairs, which grows by a pair in a time that depends on that pair alone.

Each source word and bigram has a linked list of its *occurrences*, the latest first. The n-grams of
the target sides are counted in the same hash table.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, extend_hash, find, intern
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch, vector
from scfgjit.extraction.shard import Bitext
from scfgjit.tm.packed_pairs import PackedPairs, pack_pair_of
from scfgjit.tm.stored_index import bigram_key, word_key

NGRAM_ORDER = 3
EMPTY_NGRAM = 1  # the hash of no target words, from which `extend_hash` makes those of n-grams

_PAIRS_AT_ONCE = 1 << 10  # bounds the work that a retry repeats
_TALLY = record(count="i4", latest="i4")  # of a key; `latest` is an occurrence, or NONE
_OCCURRENCE = record(pair="i4", position="i4", earlier="i4")  # `earlier` is NONE for the first
_EVENT = record(key="i4", occurrence="i4")  # a key's number, and NONE for a target n-gram


class LearnedIndex(Struct):
    """The learned pairs, numbered from 0, with their index."""

    pairs = part(PackedPairs)
    # Per pair: 0 once a later pair has corrected it. The caller of `add` appends to this.
    is_current = vector(np.uint8)
    word_shapes = vector(np.uint8)  # as in `WordCounts`, of the words after the last there
    keys = part(KeyTable)
    tallies = growing(_TALLY, 1 << 10)  # per key
    occurrences = growing(_OCCURRENCE, 1 << 10)
    events = scratch(_EVENT, 1 << 10)  # what the current call has still to tally

    def add(self, bitext: Bitext) -> None:
        """Add the rows of a bitext."""
        count = len(bitext.source_starts) - 1
        for first in range(0, count, _PAIRS_AT_ONCE):
            _add_pairs(self, bitext, first, min(first + _PAIRS_AT_ONCE, count))


@inline
def count_of(index: LearnedIndex, key: int) -> int:
    """Return how often a source word, a source bigram or a target n-gram has been learned."""
    number = find(index.keys, key)
    return 0 if number == NONE else index.tallies[number].count


@inline
def latest_occurrence(index: LearnedIndex, key: int) -> int:
    """Return the head of the list of a source word or bigram, or NONE."""
    number = find(index.keys, key)
    return NONE if number == NONE else index.tallies[number].latest


@kernel
def _note_event(index: LearnedIndex, key: int, occurrence: int) -> None:
    event = index.events.new()
    event.key, event.occurrence = intern(index.keys, key), occurrence
    if event.key == len(index.tallies):
        tally = index.tallies.new()
        tally.count, tally.latest = 0, NONE


@kernel
def _note_occurrence(index: LearnedIndex, key: int, position: int) -> None:
    _note_event(index, key, len(index.occurrences))
    occurrence = index.occurrences.new()
    occurrence.pair, occurrence.position = len(index.pairs.starts) - 1, position


@entry
def _add_pairs(index: LearnedIndex, bitext: Bitext, first: int, end: int) -> None:
    for row in range(first, end):
        pack_pair_of(index.pairs, bitext, row)
        start, source = bitext.source_starts[row], bitext.source
        for at in range(start, bitext.source_starts[row + 1]):
            _note_occurrence(index, word_key(source[at]), at - start)
            if at > start:
                _note_occurrence(index, bigram_key(source[at - 1], source[at]), at - 1 - start)
        target_end = bitext.target_starts[row + 1]
        for at in range(bitext.target_starts[row], target_end):
            key = EMPTY_NGRAM
            _note_event(index, key, NONE)
            for last in range(at, min(at + NGRAM_ORDER, target_end)):
                key = extend_hash(key, bitext.target[last])
                _note_event(index, key, NONE)
    # A retry could not undo these changes, so they wait until nothing more needs room.
    for at in range(len(index.events)):
        event = index.events[at]
        tally = index.tallies[event.key]
        tally.count += 1
        if event.occurrence != NONE:
            index.occurrences[event.occurrence].earlier = tally.latest
            tally.latest = event.occurrence
