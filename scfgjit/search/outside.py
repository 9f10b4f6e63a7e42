"""The outside pass: which nodes and edges deserve a search with the LM, and how much of it.

A node's *margin* is how far the best estimate of a whole derivation through it lies below the
best of all; edges past the threshold are dropped. Its *share* is roughly the probability that
the best derivation uses it: the goal has 1, and a node divides its own among its edges by their
estimates. Margins alone would give every bracketing of a monotone phrase the full beam.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, record, scratch
from scfgjit.search.forest import Forest
from scfgjit.search.pace import LARGEST_ARENA

# `edges` and `unary_edges` start the lists in `kept` of those within the threshold.
LIVE_NODE = record(margin="f4", share="f4", total="f4", edges="i4", unary_edges="i4", cell="i4")
# `loss` is what the edge lacks of its node's best estimate.
LIVE_EDGE = record(edge="i4", node="i4", loss="f4", weight="f4")


class Margins(Struct):
    forest: Forest
    sharpness: float  # an edge's weight falls by this power of e per unit of loss
    nodes = scratch(LIVE_NODE, 1 << 16)
    kept = scratch(record(edge="i4", next="i4"), 1 << 18)
    node_of = scratch(np.int32, fill=NONE)  # per label, in the current cell
    live_edges = scratch(LIVE_EDGE, 1 << 14)  # of the current cell

    largest_vector = LARGEST_ARENA


@kernel
def _weigh_edges(margins: Margins, first: int, end: int) -> None:
    forest = margins.forest
    margins.live_edges.resize(0)
    for number in range(first, end):
        edge = forest.edges[number]
        node = margins.node_of[edge.label]
        if node == NONE:  # a virtual label that was dropped
            continue
        loss = max(forest.node_inside[node] - edge.inside, 0.0)
        if margins.nodes[node].margin + loss < forest.threshold:
            live = margins.live_edges.new()
            live.edge = number
            live.node = node
            live.loss = loss
            live.weight = math.exp(-margins.sharpness * loss)


@inline
def _keep(margins: Margins, edge: int, others: int) -> int:
    kept = margins.kept.new()
    kept.edge, kept.next = edge, others
    return len(margins.kept) - 1


@inline
def _pass_down_unary_edges(margins: Margins, first: int, end: int) -> None:
    forest, nodes = margins.forest, margins.nodes
    changed = True
    while changed:
        changed = False
        _weigh_edges(margins, first, end)
        for at in range(len(margins.live_edges)):
            live = margins.live_edges[at]
            head, child = nodes[live.node], nodes[forest.children[forest.edges[live.edge].children]]
            before = child.margin
            child.margin = min(before, head.margin + live.loss)
            child.share = max(child.share, head.share * live.weight)
            changed |= child.margin < before
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        head = nodes[live.node]
        head.total += live.weight
        head.unary_edges = _keep(margins, live.edge, head.unary_edges)


@inline
def _pass_down_edges(margins: Margins, first: int, end: int) -> None:
    forest, nodes = margins.forest, margins.nodes
    _weigh_edges(margins, first, end)
    for at in range(len(margins.live_edges)):
        nodes[margins.live_edges[at].node].total += margins.live_edges[at].weight
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        head, edge = nodes[live.node], forest.edges[live.edge]
        head.edges = _keep(margins, live.edge, head.edges)
        margin, share = head.margin + live.loss, head.share * live.weight / max(head.total, 1.0)
        for place in range(edge.children, edge.children + edge.rank):
            child = nodes[forest.children[place]]
            child.margin = min(child.margin, margin)
            child.share += share


@entry
def find_margins(margins: Margins) -> None:
    """The forest's last node is the goal."""
    forest, nodes = margins.forest, margins.nodes
    for _ in range(len(forest.node_label)):
        node = nodes.new()
        node.margin = math.inf
        node.share = node.total = 0.0
        node.edges = node.unary_edges = NONE
    nodes[len(nodes) - 1].margin = 0.0
    nodes[len(nodes) - 1].share = 1.0
    for backwards in range(len(forest.cells)):
        cell = forest.cells[len(forest.cells) - 1 - backwards]
        is_live = False
        for number in range(cell.first_node, cell.end_node):
            margins.node_of[forest.node_label[number]] = number
            nodes[number].cell = len(forest.cells) - 1 - backwards
            is_live |= nodes[number].margin < math.inf
        if is_live:
            _pass_down_unary_edges(margins, cell.first_unary, cell.end_edge)
            _pass_down_edges(margins, cell.first_edge, cell.first_unary)
        for number in range(cell.first_node, cell.end_node):
            margins.node_of[forest.node_label[number]] = NONE
