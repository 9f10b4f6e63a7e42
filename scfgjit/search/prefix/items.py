"""The items of a search under a prefix, and the way they become nodes of the forest.

An *item* is a node of the forest whose text leads from one state of the prefix to another. It is
*open* if that is the final state, so that its text may go on freely. Otherwise it is *closed*: its
text is fixed, the LM has no say in it, and only its best derivation is kept. A node that lies
wholly after the prefix needs no item, and is used as it is.

An *arc* builds an item by one rule. Scores are estimates, as in the first pass. They leave out the
LM's score of the prefix, which all derivations share.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, record, scratch
from scfgjit.search.parsing.forest import Forest

_ITEM = record(
    score="f8",
    label="i4",
    start="i4",  # its source span
    end="i4",
    first_state="i4",
    last_state="i4",
    depth="i4",  # the number of unary rules that it ends in
    arcs="i4",  # the first of its linked arcs
    next="i4",  # the next item of the same node
    node="i4",  # the node that it becomes; before that, NONE unless the goal needs it
)
_ARC = record(
    score="f8",
    bonus="f8",  # what the second pass is to add to the rule's own score
    bundle="i4",
    index="i4",  # of its rule in the bundle
    rank="i4",
    children="i4",  # where they start in `Items.children`; with no gaps, the position to copy
    next="i4",
)


class Items(Struct):
    """The items and arcs under one prefix."""

    final: int  # the automaton's final state
    threshold: float  # an open item keeps the arcs that are within this of its best
    items = scratch(_ITEM, 1 << 12)
    arcs = scratch(_ARC, 1 << 14)
    children = scratch(np.int32, 1 << 15)  # an item, or ~node for a node after the prefix
    fillers = scratch(np.int32, 1 << 6)  # the children of the next arc, in source order
    order = scratch(np.int32, 1 << 12)  # all items, each after those that it is built from


@kernel
def new_item(
    items: Items, label: int, start: int, end: int, first_state: int, last_state: int
) -> int:
    """Add an item without arcs, and return its number."""
    item = items.items.new()
    item.score = -math.inf
    item.label, item.start, item.end = label, start, end
    item.first_state, item.last_state = first_state, last_state
    item.depth = 0
    item.arcs = item.next = item.node = NONE
    return len(items.items) - 1


@inline
def needed_score(items: Items, item: int) -> float:
    """Return the score that an arc must beat to be kept."""
    is_open = items.items[item].last_state == items.final
    return items.items[item].score - (items.threshold if is_open else 0.0)


@kernel
def offer_arc(
    items: Items, number: int, score: float, bundle: int, index: int, position: int, bonus: float
) -> None:
    """Give an item an arc over `fillers`, if it is good enough. `position` is the one to copy."""
    item = items.items[number]
    if score <= needed_score(items, number):
        return
    arc = items.arcs.new()
    arc.score, arc.bonus, arc.bundle, arc.index = score, bonus, bundle, index
    arc.rank = len(items.fillers)
    arc.children = len(items.children) if arc.rank else position
    arc.next = item.arcs if item.last_state == items.final else NONE
    for gap in range(arc.rank):
        items.children.append(items.fillers[gap])
    item.arcs = len(items.arcs) - 1
    item.score = max(item.score, score)


@kernel
def _mark_needed(items: Items, goal: int) -> None:
    items.items[goal].node = 0
    for at in range(len(items.order) - 1, -1, -1):
        item = items.items[items.order[at]]
        number = NONE if item.node == NONE else item.arcs
        while number != NONE:
            arc = items.arcs[number]
            if item.score - arc.score < items.threshold:
                for child in range(arc.children, arc.children + arc.rank):
                    if items.children[child] >= 0:
                        items.items[items.children[child]].node = 0
            number = arc.next


@inline
def _add_edge(items: Items, forest: Forest, head: int, number: int, loss: float) -> None:
    arc = items.arcs[number]
    edge = forest.edges.new()
    edge.loss, edge.head, edge.bundle, edge.rank = loss, head, arc.bundle, arc.rank
    edge.children = len(forest.children) if arc.rank else arc.children
    edge.match = NONE
    for at in range(arc.children, arc.children + arc.rank):
        child = items.children[at]
        forest.children.append(items.items[child].node if child >= 0 else ~child)
    only_rule = forest.only_rules.new()
    only_rule.index, only_rule.bonus = arc.index, arc.bonus


@kernel
def add_to_forest(items: Items, forest: Forest, goal: int) -> None:
    """Make a cell with one node of each item that the goal needs. The goal becomes the last."""
    _mark_needed(items, goal)
    for _ in range(len(forest.edges)):  # the edges of the old goal, and of a cover
        forest.only_rules.new().index = NONE
    for at in range(len(items.order)):
        item = items.items[items.order[at]]
        if item.node == NONE:
            continue
        item.node = len(forest.node_label)
        forest.node_label.append(item.label)
        forest.node_inside.append(item.score)
        cell = forest.cells.new()
        cell.start, cell.end = item.start, item.end
        cell.first_node, cell.end_node = item.node, item.node + 1
        cell.first_edge = len(forest.edges)
        number = item.arcs
        while number != NONE:
            loss = item.score - items.arcs[number].score
            if loss < items.threshold:
                _add_edge(items, forest, item.node, number, loss)
            number = items.arcs[number].next
        cell.first_unary = cell.end_edge = len(forest.edges)
