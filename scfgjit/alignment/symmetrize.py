"""Merge the two directed word alignments into one, by grow-diag-final-and or a related heuristic.

The heuristics are those of Koehn, Och & Marcu (2003), under their names in Moses. All start from
the intersection of the two directions, and add links from their union in two steps:

- *grow* adds a link beside one that is kept, if one of its two words is still unaligned;
- *final* adds any other link if one of its words is still unaligned, and *final-and* if both are.

A link is one integer, `source position << LINK_BITS | target position`.
"""

from __future__ import annotations

import numpy as np

from scfgjit.alignment.counts import Links, Texts
from scfgjit.core.jit import call_in_runs, entry, inline, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import Struct, growing, scratch, vector

_TARGET_MASK = (1 << LINK_BITS) - 1
_NEVER = 3  # more unaligned words than a link has, which turns the final step off
# Per heuristic, its `_Merger.neighbour_distance` and `_Merger.final_min_unaligned`.
_HEURISTICS = {
    "grow-diag-final-and": (2, 2),
    "grow-diag-final": (2, 1),
    "grow-diag": (2, _NEVER),
    "grow": (1, _NEVER),
    "intersection": (0, _NEVER),
    "union": (0, 0),
}


class _Merger(Struct):
    source_starts = vector(np.int64)  # where each sentence starts
    target_starts = vector(np.int64)
    source_links = vector(np.int16)  # per source word, a target position or NONE
    target_links = vector(np.int16)  # per target word, a source position or NONE
    # The Manhattan distance within which the grow step adds links: 0 for none, 2 for diagonals too.
    neighbour_distance: int
    final_min_unaligned: int  # how many of a link's words the final step needs to be unaligned

    candidates = scratch(np.int64, 1 << 11)  # the current pair's union of links, sorted
    # The current pair's kept links. Link (s, t) is at row s + 2 and column t + 2. Column 0 marks
    # the source words that are aligned, and row 0 the target words. An empty border surrounds the
    # links, so that looking at neighbours needs no test for the edge.
    grid = scratch(np.uint8, 1 << 20)
    grid_width: int

    starts = growing(np.int64)  # the result: where each pair starts in `links`
    links = growing(np.int32)


@kernel
def _cell(merger: _Merger, link: int) -> int:
    """Return a link's index in the grid."""
    return ((link >> LINK_BITS) + 2) * merger.grid_width + (link & _TARGET_MASK) + 2


@kernel
def _try_to_keep(merger: _Merger, link: int, min_unaligned: int) -> bool:
    """Keep a link if at least `min_unaligned` of its two words are unaligned. Return True if so."""
    # `grid[row]` is the source word's mark in column 0, and `grid[column]` the target's in row 0.
    row, column = ((link >> LINK_BITS) + 2) * merger.grid_width, (link & _TARGET_MASK) + 2
    if 2 - merger.grid[row] - merger.grid[column] < min_unaligned:
        return False
    merger.grid[row] = merger.grid[column] = merger.grid[row + column] = 1
    return True


@kernel
def _has_neighbour(merger: _Merger, cell: int) -> bool:
    """Return whether a link beside this cell of the grid has been kept."""
    for down in range(-1, 2):
        for right in range(-1, 2):
            is_near = abs(down) + abs(right) <= merger.neighbour_distance
            if is_near and merger.grid[cell + down * merger.grid_width + right]:
                return True
    return False


@inline
def _intersect(merger: _Merger, pair: int) -> None:
    """List the union of a pair's links as candidates, and start the grid with the intersection."""
    source_start, target_start = merger.source_starts[pair], merger.target_starts[pair]
    source_length = merger.source_starts[pair + 1] - source_start
    target_length = merger.target_starts[pair + 1] - target_start
    merger.grid_width = target_length + 3
    merger.grid.resize((source_length + 3) * merger.grid_width)
    for cell in range(len(merger.grid)):
        merger.grid[cell] = 0
    merger.candidates.resize(0)
    for s in range(source_length):
        for t in range(target_length):
            is_from_source = merger.source_links[source_start + s] == t
            is_from_target = merger.target_links[target_start + t] == s
            if is_from_source | is_from_target:
                merger.candidates.append(s << LINK_BITS | t)
            if is_from_source & is_from_target:
                _try_to_keep(merger, s << LINK_BITS | t, 0)


@inline
def _grow(merger: _Merger) -> None:
    """Keep the candidates that have a kept neighbour and an unaligned word, until none is left."""
    candidates = merger.candidates
    has_grown = True
    while has_grown:
        has_grown = False
        for at in range(len(candidates)):
            cell = _cell(merger, candidates[at])
            if not merger.grid[cell] and _has_neighbour(merger, cell):
                has_grown |= _try_to_keep(merger, candidates[at], 1)


@inline
def _add_final(merger: _Merger, pair: int) -> None:
    """Do the final step: try the links of the target-to-source direction, and then all others."""
    candidates, target_start = merger.candidates, merger.target_starts[pair]
    for at in range(len(candidates)):
        link = candidates[at]
        if merger.target_links[target_start + (link & _TARGET_MASK)] == link >> LINK_BITS:
            _try_to_keep(merger, link, merger.final_min_unaligned)
    for at in range(len(candidates)):
        _try_to_keep(merger, candidates[at], merger.final_min_unaligned)


@entry
def _merge(merger: _Merger, first: int, end: int) -> None:
    """Append the merged links of a run of sentence pairs to the result."""
    candidates = merger.candidates
    for pair in range(first, end):
        _intersect(merger, pair)
        _grow(merger)
        _add_final(merger, pair)
        for at in range(len(candidates)):
            if merger.grid[_cell(merger, candidates[at])]:
                merger.links.append(candidates[at])
        merger.starts.append(len(merger.links))


def symmetrize(texts: Texts, links: Links, heuristic: str) -> Ragged:
    """Return a sorted row of links for each sentence pair, from the links of both directions."""
    merger = _Merger(
        source_starts=texts[0].starts,
        target_starts=texts[1].starts,
        source_links=links[0],
        target_links=links[1],
    )
    merger.neighbour_distance, merger.final_min_unaligned = _HEURISTICS[heuristic]
    merger.links.reserve(sum(map(len, links)))
    merger.starts.reserve(len(texts[0]) + 1)
    merger.starts.append(0)
    call_in_runs(_merge, merger, len(texts[0]))
    return Ragged(merger.starts.array, merger.links.array)
