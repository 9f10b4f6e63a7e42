"""One set of links from those of the two directions."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, in_runs, kernel
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import Struct, growing, scratch, vector
from scfgjit.training.alignment.counts import Links, Texts

_TARGET = (1 << LINK_BITS) - 1
# Per method: how many steps along the two axes away a kept link makes a neighbour, and how many
# of a link's words must be free for it to be added at the end.
_METHODS = {
    "grow-diag-final-and": (2, 2),
    "grow-diag-final": (2, 1),
    "grow-diag": (2, 3),
    "grow": (1, 3),
    "intersection": (0, 3),
    "union": (0, 0),
}


class _Merger(Struct):
    source_starts = vector(np.int64)
    target_starts = vector(np.int64)
    of_source = vector(np.int16)
    of_target = vector(np.int16)
    reach: int
    least_free: int
    width: int
    candidates = scratch(np.int64, 1 << 11)
    kept = scratch(np.uint8, 1 << 20)  # a grid with a margin, which marks the words with links
    starts = growing(np.int64)
    links = growing(np.int32)


@kernel
def _cell(merger: _Merger, link: int) -> int:
    return ((link >> LINK_BITS) + 2) * merger.width + (link & _TARGET) + 2


@kernel
def _keep(merger: _Merger, link: int, least_free: int) -> bool:
    row, column = ((link >> LINK_BITS) + 2) * merger.width, (link & _TARGET) + 2
    if 2 - merger.kept[row] - merger.kept[column] < least_free:
        return False
    merger.kept[row] = merger.kept[column] = merger.kept[row + column] = 1
    return True


@kernel
def _has_neighbour(merger: _Merger, cell: int) -> bool:
    for down in range(-1, 2):
        for right in range(-1, 2):
            is_near = abs(down) + abs(right) <= merger.reach
            if is_near and merger.kept[cell + down * merger.width + right]:
                return True
    return False


@entry
def _merge(merger: _Merger, first: int, end: int) -> None:
    candidates, kept = merger.candidates, merger.kept
    for pair in range(first, end):
        source, target = merger.source_starts[pair], merger.target_starts[pair]
        height = merger.source_starts[pair + 1] - source
        width = merger.target_starts[pair + 1] - target
        merger.width = width + 3
        candidates.resize(0)
        kept.resize((height + 3) * merger.width)
        for cell in range(len(kept)):
            kept[cell] = 0
        for s in range(height):
            for t in range(width):
                sides = (merger.of_source[source + s] == t) + (merger.of_target[target + t] == s)
                if sides:
                    candidates.append(s << LINK_BITS | t)
                if sides == 2:
                    _keep(merger, s << LINK_BITS | t, 0)
        has_grown = True
        while has_grown:
            has_grown = False
            for at in range(len(candidates)):
                cell = _cell(merger, candidates[at])
                if not kept[cell] and _has_neighbour(merger, cell):
                    has_grown |= _keep(merger, candidates[at], 1)
        for turn in range(2):  # the target's links go first
            for at in range(len(candidates)):
                link = candidates[at]
                if turn or merger.of_target[target + (link & _TARGET)] == link >> LINK_BITS:
                    _keep(merger, link, merger.least_free)
        for at in range(len(candidates)):
            if kept[_cell(merger, candidates[at])]:
                merger.links.append(candidates[at])
        merger.starts.append(len(merger.links))


def symmetrized(texts: Texts, links: Links, method: str) -> Ragged:
    merger = _Merger(
        source_starts=texts[0].starts,
        target_starts=texts[1].starts,
        of_source=links[0],
        of_target=links[1],
    )
    merger.reach, merger.least_free = _METHODS[method]
    merger.links.reserve(sum(map(len, links)))
    merger.starts.reserve(len(texts[0]) + 1)
    merger.starts.append(0)
    in_runs(_merge, merger, len(texts[0]))
    return Ragged(merger.starts.array, merger.links.array)
