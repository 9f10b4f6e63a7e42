"""The outside pass: decides which forest edges are searched with the LM, and how thoroughly.

Moses gives every span the same pop limit. Here the first pass has already estimated the inside
score of every node, so one top-down pass can tell which parts of the forest matter. The forest has
no edges until this pass asks for those of a node that matters (parsing/edges.py).

A *cell* is a span, a *node* is a span with a label, and an edge's *head* is the node it builds.

- An edge's *loss* is how far its inside estimate lies below that of its head node.
- A node's *margin* is how far the best derivation through it lies below the best of all, by the
  estimates (its max-marginal). An edge is dropped if its head's margin plus its loss reaches the
  threshold.
- A node's *share* is roughly the probability that the best derivation uses it. The goal has 1. A
  node divides its share among its edges in proportion to exp(-sharpness * loss), and each edge
  passes its part on to its children. Margins alone would not do, as they would give the full beam
  to each of the many tied bracketings of a monotone phrase.
- An edge's *allowance* takes the place of a pop limit, on a logarithmic scale: the higher it is,
  the more hypotheses beam.py scores in the edge. An edge with a share of 1 gets the full allowance,
  a constant that effort.py derives from `--beam`. Any other gets that plus the logarithm of its
  share, so a share of 0.1 costs 2.3. An edge whose allowance is negative is dropped.

A node is *live* if a kept edge uses it.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.search.parsing.edges import EdgeFinder, begin_finding, find_edges, find_unary_edges
from scfgjit.search.parsing.forest import Forest

_MIN_SHARE = 1e-30  # keeps the logarithm of a share finite

LIVE_NODE = record(
    margin="f4",
    share="f4",
    total="f4",  # the sum of exp(-sharpness * loss) over its edges
    reach="f4",  # the largest allowance of an edge that uses it; negative if it is not live
    edges="i4",  # its list of kept edges in `Margins.kept`, without the unary ones; or NONE
    unary_edges="i4",  # its list of kept unary edges, or NONE
    cell="i4",  # the forest's cell that it is in
    allowance="f4",  # of an edge of this node that has no loss
)
# An edge of the current cell that is within the threshold. `node` is its head, and `weight` is
# exp(-sharpness * loss).
LIVE_EDGE = record(edge="i4", node="i4", loss="f4", weight="f4")


class Margins(Struct):
    """The settings and the results of the outside pass. See `Effort` for the settings."""

    forest: Forest
    edge_finder = part(EdgeFinder)  # adds to the forest the edges that may be worth keeping
    allowance: float  # of an edge with a share of 1
    by_share: int  # 0 ignores a node's share, so only an edge's loss lowers its allowance
    sharpness: float  # an edge's weight falls by this power of e per unit of loss
    nodes = scratch(LIVE_NODE, 1 << 16)  # per node of the forest
    # The edges that the second pass searches, as linked lists that start in `nodes`.
    kept = scratch(record(edge="i4", next="i4", allowance="f4"), 1 << 18)
    live_edges = scratch(LIVE_EDGE, 1 << 14)  # of the current cell


@inline
def _allowance(margins: Margins, node: int, loss: float) -> float:
    """Return the allowance of an edge of `node` with this loss; a negative one drops the edge.

    A live node always keeps its best edge, and without a threshold it keeps them all.
    """
    allowance = margins.nodes[node].allowance - margins.sharpness * loss
    is_needed = loss == 0 or margins.forest.threshold == math.inf
    return max(allowance, 0.0) if is_needed else allowance


@kernel
def _set_allowances(margins: Margins, first_node: int, end_node: int) -> None:
    """Work out the allowance of each live node in a range from its current share."""
    for number in range(first_node, end_node):
        node = margins.nodes[number]
        if node.reach >= 0:
            # This is the share of the node's best edge. That edge has the weight 1, so `total` is
            # below 1 only while it is still being summed.
            share = max(node.share / max(node.total, 1.0), _MIN_SHARE)
            node.allowance = margins.allowance + margins.by_share * math.log(share)


@kernel
def _collect_live_edges(margins: Margins, first: int, end: int) -> None:
    """Fill `live_edges` with the edges numbered from `first` up to `end` that are not dropped."""
    forest = margins.forest
    margins.live_edges.resize(0)
    for number in range(first, end):
        edge = forest.edges[number]
        node, loss = edge.head, edge.loss
        head = margins.nodes[node]
        is_within_threshold = head.reach >= 0 and head.margin + loss < forest.threshold
        if is_within_threshold and _allowance(margins, node, loss) >= 0:
            live = margins.live_edges.new()
            live.edge = number
            live.node = node
            live.loss = loss
            live.weight = math.exp(-margins.sharpness * loss)


@inline
def _keep_edge(
    margins: Margins, edge: int, allowance: float, is_best: bool, list_start: int
) -> int:
    """Add an edge to the list of kept edges at `list_start`, and return the list's new start.

    The best edge goes first, so that its hypotheses let the beam prune those of the other edges.
    """
    kept = margins.kept.new()
    kept.edge = edge
    kept.allowance = allowance
    if is_best or list_start == NONE:
        kept.next = list_start
        return len(margins.kept) - 1
    kept.next = margins.kept[list_start].next
    margins.kept[list_start].next = len(margins.kept) - 1
    return list_start


@inline
def _pass_down_unary_edges(margins: Margins, cell_number: int) -> None:
    """Pass margins and shares down a cell's unary edges, and keep the live ones.

    Unary edges join nodes of one cell and may form cycles, so this repeats until nothing changes. A
    child takes the largest share that it is offered and not the sum, so that a cycle adds nothing.
    """
    forest = margins.forest
    nodes = margins.nodes
    cell = margins.forest.cells[cell_number]
    first_edge = len(forest.edges)
    find_unary_edges(margins.edge_finder, cell_number)
    changed = True
    while changed:
        changed = False
        _collect_live_edges(margins, first_edge, len(forest.edges))
        for at in range(len(margins.live_edges)):
            live = margins.live_edges[at]
            head = nodes[live.node]
            child = nodes[forest.children[forest.edges[live.edge].children]]
            old_margin, old_share = child.margin, child.share
            child.margin = min(old_margin, head.margin + live.loss)
            # The weight is not divided by `total`, which is not known until all unary edges are.
            child.share = max(old_share, head.share * live.weight)
            child.reach = max(child.reach, _allowance(margins, live.node, live.loss))
            changed |= child.margin < old_margin or child.share > old_share
        _set_allowances(margins, cell.first_node, cell.end_node)
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        head = nodes[live.node]
        allowance = _allowance(margins, live.node, live.loss)
        head.total += live.weight
        head.unary_edges = _keep_edge(
            margins, live.edge, allowance, live.loss == 0, head.unary_edges
        )


@inline
def _find_promising_edges(margins: Margins, cell_number: int) -> None:
    """Add to the forest the edges of a cell's live nodes that may be kept, unary ones apart."""
    threshold = margins.forest.threshold
    cell = margins.forest.cells[cell_number]
    for number in range(cell.first_node, cell.end_node):
        node = margins.nodes[number]
        if node.reach >= 0:
            is_shared = margins.by_share != 0 and threshold < math.inf
            allowance = node.allowance if is_shared else math.inf
            max_loss = threshold - node.margin
            find_edges(
                margins.edge_finder, cell_number, number, max_loss, allowance, margins.sharpness
            )


@inline
def _pass_down_edges(margins: Margins, cell_number: int) -> None:
    """Keep a cell's live edges, unary ones apart, and pass margins and shares to their children."""
    forest = margins.forest
    nodes = margins.nodes
    cell = margins.forest.cells[cell_number]
    if cell.first_edge < cell.end_edge:  # the cell of a goal or a cover, which has its edges
        _collect_live_edges(margins, cell.first_edge, cell.end_edge)
    else:
        first_edge = len(forest.edges)
        _find_promising_edges(margins, cell_number)
        _collect_live_edges(margins, first_edge, len(forest.edges))
    for at in range(len(margins.live_edges)):
        nodes[margins.live_edges[at].node].total += margins.live_edges[at].weight
    _set_allowances(margins, cell.first_node, cell.end_node)
    for at in range(len(margins.live_edges)):
        live = margins.live_edges[at]
        allowance = _allowance(margins, live.node, live.loss)
        if allowance < 0:
            continue
        head = nodes[live.node]
        edge = forest.edges[live.edge]
        head.edges = _keep_edge(margins, live.edge, allowance, live.loss == 0, head.edges)
        margin = head.margin + live.loss
        share = head.share * live.weight / max(head.total, 1.0)
        for child_at in range(edge.children, edge.children + edge.rank):
            child = nodes[forest.children[child_at]]
            child.margin = min(child.margin, margin)
            child.reach = max(child.reach, allowance)
            child.share += share


@kernel
def find_margins(margins: Margins) -> None:
    """Run the outside pass, from the goal, which is the forest's last node, down to the words."""
    forest, nodes = margins.forest, margins.nodes
    begin_finding(margins.edge_finder)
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
            nodes[number].cell = cell_number
            is_live |= nodes[number].reach >= 0
        if is_live:
            _set_allowances(margins, cell.first_node, cell.end_node)
            if len(forest.unary_patterns) and cell.first_edge == cell.end_edge:
                _pass_down_unary_edges(margins, cell_number)
            _pass_down_edges(margins, cell_number)
