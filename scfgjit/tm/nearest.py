"""Finds the pairs whose sources are nearest to a query, which is a line or one of its sentences.

The *closeness* of two sentences is 1 - (their edit distance in tokens) / (the longer one's length).
The query's rarest words and bigrams vote for the pairs that have them, until a fixed number of
votes is spent. Only the pairs with the most votes are compared with the query. So the time hardly
depends on the size of the memory, and a pair that shares only common words may be missed.

The stored and the learned pairs are searched apart, so that neither kind crowds out the other.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch, vector
from scfgjit.grammar.varints import get_number
from scfgjit.tm.learned_index import count_of, latest_occurrence
from scfgjit.tm.packed_pairs import OpenPair
from scfgjit.tm.stored import AllPairs, open_source
from scfgjit.tm.stored_index import bigram_key, list_of, word_key

MIN_CLOSENESS = 0.3
MATCHES_PER_KIND = 3
MAX_VOTES = 1000
MAX_CANDIDATES = 10
MAX_QUERY_LENGTH = 400  # tokens; the time to compare grows with its square

_SLOTS = 2048  # of the hash table of votes; a power of two, well above `MAX_VOTES`
_SPREAD = 40503  # scatters neighbouring pairs over the slots

NEAR_PAIR = record(pair="i4", closeness="f4")


class NearestSearch(Struct):
    """The workspace of `find_nearest` and `match_words`."""

    pairs: AllPairs
    words = vector(np.int32, 1 << 9)  # the line; NONE for a word that no pair has
    hidden = vector(np.int32, 1 << 4)  # the pairs that must not be found
    pair = part(OpenPair)

    keys = scratch(record(key="i8", size="i8"), 1 << 9)  # of the query, the rarest first
    slots = scratch(record(pair="i4", votes="i4"), _SLOTS)
    used_slots = scratch(np.int32, _SLOTS)
    candidates = scratch(NEAR_PAIR, 1 << 4)  # by their share of votes, in place of a closeness
    distances = scratch(np.int16, 1 << 14)  # [query prefix * (source length + 1) + source prefix]

    nearest = scratch(NEAR_PAIR, 1 << 4)  # the result of `find_nearest`, the nearest first
    # The result of `match_words`: per word of the line, the position of the same word in the
    # pair's source, or NONE.
    partners = scratch(np.int32, 1 << 9)


@kernel
def _rank(ranking: Vector, room: int, pair: int, closeness: float) -> None:
    """Insert a pair into a list of at most `room`, the closest first. Of equals, the later wins."""
    at = len(ranking)
    ranking.new()
    ranking[at].closeness = closeness  # this rounds it as the others are
    closeness = ranking[at].closeness
    while at and (
        ranking[at - 1].closeness < closeness
        or (ranking[at - 1].closeness == closeness and ranking[at - 1].pair < pair)
    ):
        ranking[at].pair, ranking[at].closeness = ranking[at - 1].pair, ranking[at - 1].closeness
        at -= 1
    ranking[at].pair, ranking[at].closeness = pair, closeness
    ranking.resize(min(len(ranking), room))


@kernel
def _add_key(search: NearestSearch, key: int, of_learned: bool) -> None:
    """Insert a key into `keys`, unless it is there or no pair has it."""
    keys = search.keys
    if of_learned:
        size = count_of(search.pairs.learned, key)
    else:
        start, end = list_of(search.pairs.stored.index, key)
        size = end - start
    at = len(keys)
    while at and keys[at - 1].size >= size:
        if keys[at - 1].key == key:
            return
        at -= 1
    if size:
        for later in range(keys.grow(1), at, -1):
            keys[later].key, keys[later].size = keys[later - 1].key, keys[later - 1].size
        keys[at].key, keys[at].size = key, size


@inline
def _vote(search: NearestSearch, pair: int) -> None:
    slots = search.slots
    at = (pair * _SPREAD >> 4) & (_SLOTS - 1)
    while slots[at].votes and slots[at].pair != pair:
        at = (at + 1) & (_SLOTS - 1)
    if not slots[at].votes:
        search.used_slots.append(at)
    slots[at].pair = pair
    slots[at].votes += 1


@kernel
def _vote_for_stored(search: NearestSearch, key: int, votes_left: int) -> int:
    """Vote for the stored pairs in a key's list, and return the votes that are left."""
    index = search.pairs.stored.index
    at, end = list_of(index, key)
    pair = NONE
    while at < end and votes_left:
        distance, at = get_number(index.lists, at)
        pair += distance
        _vote(search, pair)
        votes_left -= 1
    return votes_left


@kernel
def _vote_for_learned(search: NearestSearch, key: int, votes_left: int) -> int:
    """Vote for the latest learned pairs that have a key, and return the votes that are left."""
    index = search.pairs.learned
    occurrence = latest_occurrence(index, key)
    last_pair = NONE
    while occurrence != NONE and votes_left:
        pair = index.occurrences[occurrence].pair
        if pair != last_pair and index.is_current[pair]:
            _vote(search, len(search.pairs.stored.pairs.starts) + pair)
        last_pair = pair
        occurrence = index.occurrences[occurrence].earlier
        votes_left -= 1
    return votes_left


@inline
def is_hidden(search: NearestSearch, pair: int) -> bool:
    for at in range(len(search.hidden)):  # noqa: SIM110 (a kernel has no generators)
        if search.hidden[at] == pair:
            return True
    return False


@kernel
def _choose_candidates(search: NearestSearch, query_length: int, of_learned: bool) -> None:
    """Keep the pairs with the most votes for their length, and clear the votes."""
    stored, candidates = search.pairs.stored.pairs, search.candidates
    candidates.resize(0)
    for at in range(len(search.used_slots)):
        slot = search.slots[search.used_slots[at]]
        if of_learned:
            length = search.pairs.learned.pairs.source_lengths[slot.pair - len(stored.starts)]
        else:
            length = stored.source_lengths[slot.pair]
        share = slot.votes / (2 * max(length, query_length) + abs(length - query_length))
        slot.votes = 0
        is_contender = (
            len(candidates) < MAX_CANDIDATES or share > candidates[MAX_CANDIDATES - 1].closeness
        )
        if is_contender and not is_hidden(search, slot.pair):
            _rank(candidates, MAX_CANDIDATES, slot.pair, share)
    search.used_slots.resize(0)


@kernel
def _edit_distance(search: NearestSearch, start: int, end: int) -> int:
    """Fill `distances` for the query and the open pair's source, and return its last entry."""
    source, distances = search.pair.source, search.distances
    width = len(source) + 1
    distances.resize((end - start + 1) * width)
    for column in range(width):
        distances[column] = column
    for row in range(1, end - start + 1):
        word, cell = search.words[start + row - 1], row * width
        left = distances[cell] = row
        diagonal = row - 1
        for column in range(1, width):
            above = distances[cell - width + column]
            left = min(min(left, above) + 1, diagonal + (source[column - 1] != word))
            distances[cell + column] = left
            diagonal = above
    return distances[len(distances) - 1]


@kernel
def find_nearest(search: NearestSearch, start: int, end: int, of_learned: bool) -> None:
    """Fill `nearest` with pairs of one kind, for the words from `start` up to `end`."""
    words, keys = search.words, search.keys
    search.nearest.resize(0)
    if end - start > MAX_QUERY_LENGTH:
        return
    if len(search.slots) == 0:
        for _ in range(_SLOTS):
            search.slots.new().votes = 0
    keys.resize(0)
    for at in range(start, end):
        if words[at] != NONE:
            _add_key(search, word_key(words[at]), of_learned)
            if at > start and words[at - 1] != NONE:
                _add_key(search, bigram_key(words[at - 1], words[at]), of_learned)
    votes_left = MAX_VOTES
    for at in range(len(keys)):
        if of_learned:
            votes_left = _vote_for_learned(search, keys[at].key, votes_left)
        else:
            votes_left = _vote_for_stored(search, keys[at].key, votes_left)
    _choose_candidates(search, end - start, of_learned)
    for at in range(len(search.candidates)):
        pair = search.candidates[at].pair
        open_source(search.pairs, pair, search.pair)
        longer = max(end - start, len(search.pair.source))
        if min(end - start, len(search.pair.source)) >= MIN_CLOSENESS * longer:
            closeness = 1 - _edit_distance(search, start, end) / longer
            if closeness >= MIN_CLOSENESS:
                _rank(search.nearest, MATCHES_PER_KIND, pair, closeness)


@kernel
def match_words(search: NearestSearch, start: int, end: int) -> None:
    """Fill `partners` by a shortest edit from the open pair's source to the query."""
    source, distances = search.pair.source, search.distances
    _edit_distance(search, start, end)
    search.partners.resize(len(search.words))
    for at in range(start, end):
        search.partners[at] = NONE
    width = len(source) + 1
    row, column = end - start, len(source)
    while row and column:
        cell = row * width + column
        if search.words[start + row - 1] == source[column - 1]:
            row, column = row - 1, column - 1
            search.partners[start + row] = column
        elif distances[cell] == distances[cell - 1] + 1:
            column -= 1
        elif distances[cell] == distances[cell - width] + 1:
            row -= 1
        else:
            row, column = row - 1, column - 1
