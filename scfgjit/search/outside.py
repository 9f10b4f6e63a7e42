"""The outside pass: which nodes and edges deserve a search with the LM, and how much of it.

A node's *margin* is how far the best estimate of a whole derivation through it lies below the
best of all; edges past the threshold are dropped. Its *share* is roughly the probability that
the best derivation uses it: the goal has 1, and a node divides its own among its edges by their
estimates. Margins alone would give every bracketing of a monotone phrase the full beam.
An edge's *allowance* falls with the logarithm of its share, and one with none left is dropped.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, record, scratch
from scfgjit.search.budget import LARGEST_ARENA
from scfgjit.search.parsing.forest import Forest

_LEAST_SHARE = 1e-30

# `edges` and `unary_edges` start its lists in `kept`. Its `reach` is the largest allowance of an
# edge that uses it, and negative if none does.
LIVE_NODE = record(
    margin="f4", share="f4", total="f4", reach="f4", edges="i4", unary_edges="i4", cell="i4",
    allowance="f4",  # of an edge with all of its share
)  # fmt: skip
# `loss` is what the edge lacks of its node's best estimate.
LIVE_EDGE = record(edge="i4", node="i4", loss="f4", weight="f4")


class Margins(Struct):
    forest: Forest
    allowance: float  # of an edge with a share of 1
    by_share: int
    sharpness: float  # an edge's weight falls by this power of e per unit of loss
    nodes = scratch(LIVE_NODE, 1 << 16)
    kept = scratch(record(edge="i4", next="i4", allowance="f4"), 1 << 18)
    node_of = scratch(np.int32, fill=NONE)  # per label, in the current cell
    live_edges = scratch(LIVE_EDGE, 1 << 14)  # of the current cell

    largest_vector = LARGEST_ARENA


@inline
def _allowance(margins: Margins, node: int, loss: float) -> float:
    """Negative if the edge is dropped. A live node keeps its best edge."""
    allowance = margins.nodes[node].allowance - margins.sharpness * loss
    is_needed = loss == 0 or margins.forest.threshold == math.inf
    return max(allowance, 0.0) if is_needed else allowance


@kernel
def _set_allowances(margins: Margins, first_node: int, end_node: int) -> None:
    for number in range(first_node, end_node):
        node = margins.nodes[number]
        if node.reach >= 0:
            share = max(node.share / max(node.total, 1.0), _LEAST_SHARE)
            node.allowance = margins.allowance + margins.by_share * math.log(share)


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
        head = margins.nodes[node]
        is_near = head.reach >= 0 and head.margin + loss < forest.threshold
        if is_near and _allowance(margins, node, loss) >= 0:
            live = margins.live_edges.new()
            live.edge = number
            live.node = node
            live.loss = loss
            live.weight = math.exp(-margins.sharpness * loss)


@inline
def _keep(margins: Margins, edge: int, allowance: float, is_best: bool, first: int) -> int:
    """Return the list's new start. The best edge comes first, so that it sets the bar."""
    kept = margins.kept.new()
    kept.edge, kept.allowance = edge, allowance
    if is_best or first == NONE:
        kept.next = first
        return len(margins.kept) - 1
    kept.next = margins.kept[first].next
    margins.kept[first].next = len(margins.kept) - 1
    return first


@inline
def _pass_down_unary_edges(margins: Margins, cell_number: int) -> None:
    forest, nodes, cell = margins.forest, margins.nodes, margins.forest.cells[cell_number]
    changed = True
    while changed:
        changed = False
        _weigh_edges(margins, cell.first_unary, cell.end_edge)
        for at in range(len(margins.live_edges)):
            live = margins.live_edges[at]
            head, child = nodes[live.node], nodes[forest.children[forest.edges[live.edge].children]]
            margin, share = child.margin, child.share
            child.margin = min(margin, head.margin + live.loss)
            child.share = max(share, head.share * live.weight)
            child.reach = max(child.reach, _allowance(margins, live.node, live.loss))
            changed |= child.margin < margin or child.share > share
        _set_allowances(margins, cell.first_node, cell.end_node)
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        head, allowance = nodes[live.node], _allowance(margins, live.node, live.loss)
        head.total += live.weight
        head.unary_edges = _keep(margins, live.edge, allowance, live.loss == 0, head.unary_edges)


@inline
def _pass_down_edges(margins: Margins, cell_number: int) -> None:
    forest, nodes, cell = margins.forest, margins.nodes, margins.forest.cells[cell_number]
    _weigh_edges(margins, cell.first_edge, cell.first_unary)
    for at in range(len(margins.live_edges)):
        nodes[margins.live_edges[at].node].total += margins.live_edges[at].weight
    _set_allowances(margins, cell.first_node, cell.end_node)
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        allowance = _allowance(margins, live.node, live.loss)
        if allowance < 0:
            continue
        head, edge = nodes[live.node], forest.edges[live.edge]
        head.edges = _keep(margins, live.edge, allowance, live.loss == 0, head.edges)
        margin, share = head.margin + live.loss, head.share * live.weight / max(head.total, 1.0)
        for place in range(edge.children, edge.children + edge.rank):
            child = nodes[forest.children[place]]
            child.margin = min(child.margin, margin)
            child.reach = max(child.reach, allowance)
            child.share += share


@entry
def find_margins(margins: Margins) -> None:
    """The forest's last node is the goal."""
    forest, nodes = margins.forest, margins.nodes
    for _ in range(len(forest.node_label)):
        node = nodes.new()
        node.margin = math.inf
        node.share = node.total = 0.0
        node.reach = -1.0
        node.edges = node.unary_edges = NONE
    nodes[len(nodes) - 1].margin = 0.0
    nodes[len(nodes) - 1].share = 1.0
    nodes[len(nodes) - 1].reach = margins.allowance
    for cell_number in range(len(forest.cells) - 1, -1, -1):
        cell = forest.cells[cell_number]
        is_live = False
        for number in range(cell.first_node, cell.end_node):
            margins.node_of[forest.node_label[number]] = number
            nodes[number].cell = cell_number
            is_live |= nodes[number].reach >= 0
        if is_live:
            _set_allowances(margins, cell.first_node, cell.end_node)
            if cell.first_unary < cell.end_edge:
                _pass_down_unary_edges(margins, cell_number)
            _pass_down_edges(margins, cell_number)
        for number in range(cell.first_node, cell.end_node):
            margins.node_of[forest.node_label[number]] = NONE
