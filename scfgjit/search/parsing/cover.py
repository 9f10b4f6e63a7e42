"""The fallback for a sentence with no parse: joins partial parses from left to right.

A *cover* is a row of pieces that spans the input. A piece is a node of the forest (a parsed span
with a label), or a *bare* input word, which is copied to the output. The best cover has the fewest
bare words, then the fewest pieces, then the best estimate. It is added to the forest as a
derivation of the decoder's own rules (grammar/glue.py), so that the later stages need no special
case.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.grammar.glue import BARE_BEGIN, BARE_END, BARE_WORD, JOIN, WHOLE
from scfgjit.search.parsing.forest import Forest
from scfgjit.search.space import SearchSpace


class _Cover(NamedTuple):
    """The best cover of a prefix of the input. As tuples, better covers compare lower."""

    bare_words: int
    pieces: int
    cost: float  # minus the sum of its pieces' estimated scores
    start: int  # of its last piece
    node: int  # of its last piece; NONE for a bare position
    position: int = NONE  # the input position of its last piece, if that is bare


def _best_covers(forest: Forest, usable: np.ndarray) -> list[_Cover]:
    """Return the best cover up to each border of the input, by dynamic programming.

    `usable` says for each forest node whether it may be a piece.
    """
    length = forest.matcher.arcs.last_node
    arcs = forest.matcher.arcs.rows.array.tolist()
    # Per border: the position, start and score of each input arc that ends there.
    arriving: list[list[tuple[int, int, float]]] = [[] for _ in range(length + 1)]
    if not arcs:  # a plain sentence stores none
        arcs = [(position, position + 1, 0.0) for position in range(length)]
    for position, (start, end, score) in enumerate(arcs):
        arriving[end].append((position, start, score))
    inside = np.where(usable, forest.node_inside.array, -np.inf)
    # Per border: the start and the best usable node of each cell that ends there.
    ending_at: list[list[tuple[int, int]]] = [[] for _ in range(length + 1)]
    cells = forest.cells.array[["start", "end", "first_node", "end_node"]].tolist()
    for start, end, first_node, end_node in cells:
        if usable[first_node:end_node].any():
            ending_at[end].append((start, first_node + int(inside[first_node:end_node].argmax())))
    covers = [_Cover(bare_words=0, pieces=0, cost=0.0, start=NONE, node=NONE)]
    for end in range(1, length + 1):
        # The sentence markers count neither as bare words nor as pieces.
        is_word = 1 < end < length
        candidates = []
        for position, start, score in arriving[end]:
            bare_words, pieces, cost, *_ = covers[start]
            candidates.append(
                _Cover(bare_words + is_word, pieces + is_word, cost - score, start, NONE, position)
            )
        for start, node in ending_at[end]:
            before = covers[start]
            cost = before.cost - float(inside[node])
            candidates.append(_Cover(before.bare_words, before.pieces + 1, cost, start, node))
        covers.append(min(candidates))
    return covers


def _add_node(
    forest: Forest, rule: int, start: int, end: int, children: list[int], position: int = NONE
) -> int:
    """Add a cell with one node, built by one edge of a system rule, and return that node.

    `position` is the input position of a rule that has no children.
    """
    bundle = forest.system_bundles[rule]
    label = forest.costs.bundles[bundle]["label"]
    node = len(forest.node_label)
    first_edge = len(forest.edges)
    # An edge without children keeps its input position in that field.
    children_field = len(forest.children) if children else position
    match = position if len(forest.matcher.arcs.rows) else NONE
    # The tuples follow the fields of EDGE and CELL in forest.py. Scores stay 0.
    forest.edges.append((0.0, node, bundle, len(children), children_field, match))
    for child in children:
        forest.children.append(child)
    forest.cells.append((start, end, node, node + 1, first_edge, first_edge + 1, first_edge + 1))
    forest.node_label.append(label)
    forest.node_inside.append(0.0)
    return node


def add_cover(forest: Forest, space: SearchSpace, usable: np.ndarray) -> None:
    """Add the best cover to the forest, with a goal node on top.

    `usable` says for each node whether it may be a piece. A node whose label binarization made up
    is never used.
    """
    covers = _best_covers(forest, usable & space.are_real(forest.node_label.array))
    length = len(covers) - 1
    # Trace the ends of the pieces back from the end of the input.
    ends = [length]
    while covers[ends[-1]].start > 0:
        ends.append(covers[ends[-1]].start)
    prefix = NONE  # the node that joins the pieces so far
    for end in reversed(ends):
        piece = covers[end].node
        if piece == NONE:
            if end == 1:  # The first position is <s>, and the last is </s>.
                rule = BARE_BEGIN
            elif end == length:
                rule = BARE_END
            else:
                rule = BARE_WORD
            piece = _add_node(forest, rule, covers[end].start, end, [], covers[end].position)
        if prefix != NONE:
            piece = _add_node(forest, JOIN, 0, end, [prefix, piece])
        prefix = piece
    _add_node(forest, WHOLE, 0, length, [prefix])  # the goal
