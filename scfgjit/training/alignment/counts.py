"""The present links of a corpus, and the counts that they make."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import RUN_LENGTH, entry, inline, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, record, vector

UNSEEN = -2  # in place of the links of a pair that no round has visited yet
FERTILITIES = 8  # the last stands for all higher ones too

_CELL = record(source=np.int32, target=np.int32, count=np.int32)


class Side(Struct):
    """Each word of a side links to one position of the other side, or to NONE."""

    starts = vector(np.int64)
    words = vector(np.int32)
    links = vector(np.int16)
    linked = vector(np.int64)  # by word: the links of both sides that touch it
    unlinked = vector(np.int64)  # by word
    fertilities = vector(np.int64)  # by word, and by how many words link to it
    jumps = vector(np.int64)  # by the step from one link to the next; 0 is in the middle
    chosen = vector(np.int64)  # by position, for one pair


Texts = Sequence[Ragged]  # source and target
Links = Sequence[np.ndarray]  # `Side.links` of each


def _side(text: Ragged, links: np.ndarray, longest: int) -> Side:
    words = int(text.values.max()) + 1
    sizes = {"linked": words, "unlinked": words, "fertilities": words * FERTILITIES}
    sizes |= {"jumps": 2 * longest + 3, "chosen": longest}
    zeros = {name: np.zeros(size, np.int64) for name, size in sizes.items()}
    return Side(starts=text.starts, words=text.values, links=links, **zeros)


class Counts(Struct):
    source: Side
    target: Side
    cells = vector(_CELL)  # a hash table of the pairs of words with links, from either side
    filled: int
    most_filled: int


@inline
def home(counts: Counts, source: int, target: int) -> int:
    return ((scramble(source << 32 | target) & 0xFFFFFFFF) * (len(counts.cells) >> 1)) >> 31


@inline
def slot(counts: Counts, source: int, target: int) -> int:
    """Where the pair of words is, or the empty cell where it would be."""
    place = home(counts, source, target)
    while True:
        cell = counts.cells[place]
        if (cell.count == 0) | ((cell.source == source) & (cell.target == target)):
            return place
        place = place + 1 if place + 1 < len(counts.cells) else 0


@kernel
def _count_side(counts: Counts, own: Side, other: Side, pair: int, is_source: bool) -> None:
    first, length = other.starts[pair], other.starts[pair + 1] - other.starts[pair]
    middle, before = len(own.jumps) >> 1, -1
    for at in range(own.starts[pair], own.starts[pair + 1]):
        if own.links[at] != NONE:
            word, partner = own.words[at], other.words[first + own.links[at]]
            source, target = (word, partner) if is_source else (partner, word)
            counts.cells.prefetch(home(counts, source, target))
    for at in range(own.starts[pair], own.starts[pair + 1]):
        word, link = own.words[at], own.links[at]
        if link == NONE:
            own.unlinked[word] += 1
            continue
        partner = other.words[first + link]
        source, target = (word, partner) if is_source else (partner, word)
        cell = counts.cells[slot(counts, source, target)]
        counts.filled += cell.count == 0
        cell.source, cell.target, cell.count = source, target, cell.count + 1
        own.linked[word] += 1
        other.linked[partner] += 1
        other.chosen[link] += 1
        own.jumps[middle + link - before] += 1
        before = link
    own.jumps[middle + length - before] += 1
    for at in range(length):
        fertility = min(other.chosen[at], FERTILITIES - 1)
        other.fertilities[other.words[first + at] * FERTILITIES + fertility] += 1
        other.chosen[at] = 0


@entry
def _count(counts: Counts, first: int, end: int) -> bool:
    """False if the table is too small."""
    source, target = counts.source, counts.target
    for pair in range(first, end):
        if source.links[source.starts[pair]] != UNSEEN:
            if counts.filled + 2 * len(source.chosen) > counts.most_filled:
                return False
            _count_side(counts, source, target, pair, True)
            _count_side(counts, target, source, pair, False)
    return True


def count_links(texts: Texts, links: Links, words: int, room: int) -> Counts:
    """About so many words have been visited. The table is kept mostly empty, which is fastest,
    as far as `room` bytes allow; its size changes no count."""
    longest, pairs = max(int(text.lengths().max()) for text in texts), len(texts[0])
    most = room // _CELL.itemsize
    size = min(int(30 * words**0.7), most) + 1  # about eight cells to an entry, on Europarl
    while True:
        source, target = (_side(*side, longest) for side in zip(texts, links))
        counts = Counts(source=source, target=target, cells=np.zeros(size, _CELL))
        counts.most_filled = size // 2 if size < most else size * 7 // 8
        runs = range(0, pairs, RUN_LENGTH)
        if all(_count(counts, first, min(first + RUN_LENGTH, pairs)) for first in runs):
            return counts
        del counts
        size = min(2 * size, most) if size < most else size * 5 // 4 + 64
