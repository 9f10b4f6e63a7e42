"""For a sentence with no parse: the best row of pieces, added to the forest as a derivation.

Best means the fewest words that no piece covers, then the fewest pieces, then the best estimate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.grammar.glue import BARE_BEGIN, BARE_END, BARE_WORD, JOIN, WHOLE
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.space import SearchSpace


class _Cover(NamedTuple):
    bare_words: int
    pieces: int
    cost: float
    start: int  # of its last piece
    node: int  # of its last piece; NONE for a bare position
    position: int = NONE  # that one


def _best_covers(forest: Forest, usable: np.ndarray) -> list[_Cover]:
    length, rows = forest.matcher.arcs.last_node, forest.matcher.arcs.rows.array.tolist()
    arriving: list[list[tuple[int, int, float]]] = [[] for _ in range(length + 1)]
    for position, (start, end, score) in enumerate(
        rows or [(n, n + 1, 0.0) for n in range(length)]
    ):
        arriving[end].append((position, start, score))
    inside = np.where(usable, forest.node_inside.array, -np.inf)
    ending_at: list[list[tuple[int, int]]] = [[] for _ in range(length + 1)]
    for start, end, first, stop in forest.cells.array[
        ["start", "end", "first_node", "end_node"]
    ].tolist():
        if usable[first:stop].any():
            ending_at[end].append((start, first + int(inside[first:stop].argmax())))
    covers = [_Cover(0, 0, 0.0, NONE, NONE)]
    for end in range(1, length + 1):
        is_word, options = 1 < end < length, []
        for position, start, score in arriving[end]:
            bare_words, pieces, cost, *_ = covers[start]
            options.append(
                _Cover(bare_words + is_word, pieces + is_word, cost - score, start, NONE, position)
            )
        for start, node in ending_at[end]:
            before = covers[start]
            cost = before.cost - float(inside[node])
            options.append(_Cover(before.bare_words, before.pieces + 1, cost, start, node))
        covers.append(min(options))
    return covers


def _add_node(
    forest: Forest, rule: int, start: int, end: int, children: list[int], position: int = NONE
) -> int:
    bundle = forest.system_bundles[rule]
    label, node = forest.costs.bundles[bundle]["label"], len(forest.node_label)
    first_edge = len(forest.edges)
    place = len(forest.children) if children else position
    match = position if len(forest.matcher.arcs.rows) else NONE
    forest.edges.append((0.0, label, bundle, len(children), place, match))
    for child in children:
        forest.children.append(child)
    forest.cells.append((0, start, end, node, node + 1, first_edge, first_edge + 1, first_edge + 1))
    forest.node_label.append(label)
    forest.node_inside.append(0.0)
    return node


def add_cover(forest: Forest, space: SearchSpace, usable: np.ndarray) -> None:
    """`usable` tells for each node whether it may be a piece."""
    covers = _best_covers(forest, usable & space.are_real(forest.node_label.array))
    length = len(covers) - 1
    ends = [length]
    while covers[ends[-1]].start > 0:
        ends.append(covers[ends[-1]].start)
    row = NONE
    for end in reversed(ends):
        piece = covers[end].node
        if piece == NONE:
            rule = BARE_BEGIN if end == 1 else BARE_END if end == length else BARE_WORD
            piece = _add_node(forest, rule, covers[end].start, end, [], covers[end].position)
        if row != NONE:
            piece = _add_node(forest, JOIN, 0, end, [row, piece])
        row = piece
    _add_node(forest, WHOLE, 0, length, [row])
