"""Count the events in the current word alignment of a corpus, for the Gibbs sampler.

There are two directed alignments: each source word links to one target position or to NONE, and
each target word to one source position or to NONE. Before each *round*, a pass of sampling over the
corpus or a part of it, their links are counted anew into the model's tables (see `sampler.py`):

- *translations*: how often two words are linked, in either direction;
- *jumps*: the distances between the positions that consecutive words link to;
- *fertilities*: how many words link to one word.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import RUN_LENGTH, entry, inline, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, record, vector

UNSEEN = -2  # stands for every link of a sentence pair that no round has visited yet
FERTILITIES = 8  # fertilities 0 to 7 are told apart, and the last stands for all higher ones too

Texts = Sequence[Ragged]  # the source text and the target text, as word numbers
Links = Sequence[np.ndarray]  # `SideCounts.links` for the source side and for the target side

_CELL = record(source=np.int32, target=np.int32, count=np.int32)  # empty while its count is 0


class SideCounts(Struct):
    """One side of the corpus: its text, the links that its words have chosen, and their counts."""

    starts = vector(np.int64)  # where each sentence starts in `words` and `links`
    words = vector(np.int32)
    links = vector(np.int16)  # per token, a position in the other sentence, NONE or UNSEEN
    linked = vector(np.int64)  # per word type, the links of both directions that touch it
    unlinked = vector(np.int64)  # per word type, how often its link is NONE
    fertilities = vector(np.int64)  # [word type * FERTILITIES + how many words link to it]
    jumps = vector(np.int64)  # by the distance from one link to the next; 0 is in the middle
    incoming = vector(np.int64)  # per position, the links to it, while one pair is being counted


def _empty_side_counts(text: Ragged, links: np.ndarray, max_length: int) -> SideCounts:
    vocabulary_size = int(text.values.max()) + 1
    return SideCounts(
        starts=text.starts,
        words=text.values,
        links=links,
        linked=np.zeros(vocabulary_size, np.int64),
        unlinked=np.zeros(vocabulary_size, np.int64),
        fertilities=np.zeros(vocabulary_size * FERTILITIES, np.int64),
        jumps=np.zeros(2 * max_length + 3, np.int64),  # up to max_length + 1 in either direction
        incoming=np.zeros(max_length, np.int64),
    )


class Counts(Struct):
    """All counts of the model. They do not change while a round is sampled."""

    source: SideCounts
    target: SideCounts
    cells = vector(_CELL)  # the translation counts, in a hash table with linear probing
    filled: int  # cells in use
    max_filled: int  # a table that would get any fuller is replaced by a larger one


@inline
def home_cell(counts: Counts, source: int, target: int) -> int:
    """Return the index in `cells` at which the search for a pair of words starts."""
    # This scales a 32-bit hash to the table's size without a division. The size is halved, and the
    # shift is 31, so that the product fits in a signed integer.
    return ((scramble(source << 32 | target) & 0xFFFFFFFF) * (len(counts.cells) >> 1)) >> 31


@inline
def find_cell(counts: Counts, source: int, target: int) -> int:
    """Return the index of the cell with this pair of words, or of the empty cell it would take."""
    at = home_cell(counts, source, target)
    while True:
        cell = counts.cells[at]
        if (cell.count == 0) | ((cell.source == source) & (cell.target == target)):
            return at
        at = at + 1 if at + 1 < len(counts.cells) else 0


@kernel
def _count_direction(
    counts: Counts, side: SideCounts, other: SideCounts, pair: int, is_source: bool
) -> None:
    """Count the links from the words of `side` to those of `other`, in one sentence pair.

    `is_source` says whether `side` is the source side.
    """
    other_start = other.starts[pair]
    other_length = other.starts[pair + 1] - other_start
    # The table is far larger than the processor's cache, so its cells are requested first.
    for at in range(side.starts[pair], side.starts[pair + 1]):
        if side.links[at] != NONE:
            word, partner = side.words[at], other.words[other_start + side.links[at]]
            source, target = (word, partner) if is_source else (partner, word)
            counts.cells.prefetch(home_cell(counts, source, target))

    zero_jump = len(side.jumps) >> 1
    previous_link = -1  # the first jump is from before the sentence, and the last to its end
    for at in range(side.starts[pair], side.starts[pair + 1]):
        word, link = side.words[at], side.links[at]
        if link == NONE:
            side.unlinked[word] += 1
            continue
        partner = other.words[other_start + link]
        source, target = (word, partner) if is_source else (partner, word)
        cell = counts.cells[find_cell(counts, source, target)]
        counts.filled += cell.count == 0
        cell.source, cell.target, cell.count = source, target, cell.count + 1
        side.linked[word] += 1
        other.linked[partner] += 1
        other.incoming[link] += 1
        side.jumps[zero_jump + link - previous_link] += 1
        previous_link = link
    side.jumps[zero_jump + other_length - previous_link] += 1

    for position in range(other_length):
        fertility = min(other.incoming[position], FERTILITIES - 1)
        other.fertilities[other.words[other_start + position] * FERTILITIES + fertility] += 1
        other.incoming[position] = 0


@entry
def _count_pairs(counts: Counts, first: int, end: int) -> bool:
    """Count a run of sentence pairs. Return False if the hash table has become too full."""
    source, target = counts.source, counts.target
    max_links_per_pair = 2 * len(source.incoming)  # `incoming` is as long as the longest sentence
    for pair in range(first, end):
        if source.links[source.starts[pair]] != UNSEEN:
            if counts.filled + max_links_per_pair > counts.max_filled:
                return False
            _count_direction(counts, source, target, pair, True)
            _count_direction(counts, target, source, pair, False)
    return True


def count_links(texts: Texts, links: Links, visited_words: int, table_bytes: int) -> Counts:
    """Count the links of all sentence pairs that have been visited.

    The hash table's first size is guessed from `visited_words`, the number of words in those pairs.
    If the table gets too full, counting starts over with a larger one. It is kept at most half
    full, which is fastest, as far as `table_bytes` allows. It grows beyond `table_bytes` only if it
    would otherwise overflow. The counts do not depend on its size.
    """
    max_length = max(int(text.lengths().max()) for text in texts)
    pair_count = len(texts[0])
    affordable_size = table_bytes // _CELL.itemsize
    # On Europarl this gives about eight cells for each pair of words.
    size = min(int(30 * visited_words**0.7), affordable_size) + 1
    while True:
        source, target = (_empty_side_counts(*side, max_length) for side in zip(texts, links))
        counts = Counts(source=source, target=target, cells=np.zeros(size, _CELL))
        counts.max_filled = size // 2 if size < affordable_size else size * 7 // 8
        firsts = range(0, pair_count, RUN_LENGTH)
        if all(
            _count_pairs(counts, first, min(first + RUN_LENGTH, pair_count)) for first in firsts
        ):
            return counts
        del counts  # before a larger table is made
        size = min(2 * size, affordable_size) if size < affordable_size else size * 5 // 4 + 64
