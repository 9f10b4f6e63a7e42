"""The outside pass: which nodes and edges deserve a search with the LM.

A node's *margin* is how far the best estimate of a whole derivation through it lies below
the best of all. The goal's is 0, and an edge adds to its node's margin what it lacks of the
node's best inside estimate.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.search.forest import Forest

# `edges` and `unary_edges` start the lists of those within the threshold.
LIVE_NODE = record(margin="f4", edges="i4", unary_edges="i4", cell="i4")


class Margins(Struct):
    forest: Forest
    nodes = vector(LIVE_NODE, 1 << 16)
    node_of = vector(np.int32)  # per label, in the current cell


@inline
def _edge_margin(margins: Margins, number: int) -> float:
    edge = margins.forest.edges[number]
    node = margins.node_of[edge.label]
    return margins.nodes[node].margin + max(margins.forest.node_inside[node] - edge.inside, 0.0)


@kernel
def _spread_through_unary_edges(margins: Margins, first: int, end: int) -> None:
    forest = margins.forest
    changed = True
    while changed:
        changed = False
        for number in range(first, end):
            child = margins.nodes[forest.children[forest.edges[number].children]]
            before = child.margin
            child.margin = min(before, _edge_margin(margins, number))
            changed |= child.margin < before


@kernel
def find_margins(margins: Margins) -> None:
    """The forest's last node is the goal."""
    forest, nodes = margins.forest, margins.nodes
    nodes.resize(len(forest.node_label))
    for node in range(len(nodes)):
        nodes[node].margin = math.inf
        nodes[node].edges = nodes[node].unary_edges = NONE
    nodes[len(nodes) - 1].margin = 0.0
    for backwards in range(len(forest.cells)):
        cell_number = len(forest.cells) - 1 - backwards
        cell = forest.cells[cell_number]
        is_live = False
        for node in range(cell.first_node, cell.end_node):
            margins.node_of[forest.node_label[node]] = node
            nodes[node].cell = cell_number
            is_live |= nodes[node].margin < math.inf
        if not is_live:
            continue
        _spread_through_unary_edges(margins, cell.first_unary, cell.end_edge)
        for number in range(cell.first_edge, cell.end_edge):
            margin = _edge_margin(margins, number)
            if not margin < forest.threshold:
                forest.pruned |= margin < math.inf
                continue
            edge = forest.edges[number]
            head = nodes[margins.node_of[edge.label]]
            if number < cell.first_unary:
                edge.next, head.edges = head.edges, number
            else:
                edge.next, head.unary_edges = head.unary_edges, number
            for at in range(edge.children, edge.children + edge.rank):
                child = nodes[forest.children[at]]
                child.margin = min(child.margin, margin)
