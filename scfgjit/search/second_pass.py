"""The second pass: fills the chart bottom-up with the LM, from the edges that outside.py kept.

This is the span loop of a chart decoder, except that the rules have been matched already: it walks
the forest's *cells* (spans), children first, and beam.py searches each edge. A *node* is a span
with a label, and its *items* are its hypotheses after recombination, which are stored in one run,
best first. outside.py has given each edge an *allowance*, a bound on the *cost* of the hypotheses
to score there. A cost grows with the rank of a hypothesis' parts and with their loss of score.

Unary rules lead from a node to another node of the same cell, possibly in cycles, so they are
applied in layers. Layer 0 holds a node's items that end in no unary rule. Layer d holds those that
end in a chain of d, and is built from layer d - 1. At last each node's layers are merged.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import kernel
from scfgjit.core.structs import NONE
from scfgjit.search.beam import Beam, visit_cube
from scfgjit.search.chart import (
    begin_chart,
    begin_node,
    end_node,
    offer,
)
from scfgjit.search.costs.choices import (
    expect_bundle,
    note_new_bundles,
    weigh_expected,
)

# These constants apply to scores multiplied by the sharpness, the factor that turns differences of
# score into log odds (see effort.py).
_SLOPE = 0.7  # the cost of each unit by which an item or a rule trails the best
# How far items may trail their node's best: a base, plus a part of the node's reach, which is
# the largest allowance of an edge that uses the node.
_MIN_WIDTH = 3.0
_WIDTH_PER_REACH = 0.45
# The most that the LM is assumed to raise a score where a rule's words and its children meet, not
# counting the last child. beam.py skips hypotheses that even this gain would not save.
_MAX_SEAM_GAIN = 1.5


@kernel
def _fill_layer(beam: Beam, node: int, depth: int) -> int:
    """Build the node's items that end in `depth` unary rules; return the first of them, or NONE."""
    forest = beam.forest
    live = beam.margins.nodes[node]
    points = 0  # the number of hypotheses scored
    begin_node(beam.chart)
    beam.width = (_MIN_WIDTH + _WIDTH_PER_REACH * live.reach) / beam.margins.sharpness
    beam.floor = beam.nodes[node].best - beam.width
    kept_number = live.unary_edges if depth else live.edges
    while kept_number != NONE:
        kept = beam.margins.kept[kept_number]
        edge = forest.edges[kept.edge]
        kept_number = kept.next
        bundle = forest.costs.bundles[edge.bundle]
        # Glue rules do not count towards the limit on unary chains.
        is_usable = bundle.is_glue != 0 or depth <= beam.max_chain
        for at in range(edge.children, edge.children + edge.rank):
            is_usable &= beam.nodes[forest.children[at]].items != NONE
        if is_usable:
            points += visit_cube(beam, node, kept.edge, kept.allowance, depth)
    beam.pops += points
    beam.nodes[node].pops += points
    return end_node(beam.chart, beam.floor, live.reach)


@kernel
def _merge_layers(beam: Beam, node: int) -> int:
    """Recombine a node's unary layers into one run of items; return the first of them, or NONE."""
    chart = beam.chart
    layer = beam.nodes[node].layers
    if layer == NONE or beam.layers[layer].next == NONE:
        return NONE if layer == NONE else beam.layers[layer].items
    begin_node(chart)
    while layer != NONE:
        item = beam.layers[layer].items
        has_next_item = True
        while has_next_item:
            for model in range(chart.lm_count):
                chart.carries[model] = chart.item_carries[item * chart.lm_count + model]
            arc = chart.items[item].arcs
            if arc == NONE:  # The losers of recombination were not kept, so offer only the best.
                offer(chart, chart.item_application[item], chart.items[item].score, 0)
            while arc != NONE:
                offer(chart, chart.arcs[arc].application, chart.arcs[arc].score, 0)
                arc = chart.arcs[arc].next
            has_next_item = chart.items[item].step < math.inf  # inf marks the end of a run
            item += 1
        layer = beam.layers[layer].next
    return end_node(chart, -math.inf, beam.margins.nodes[node].reach)


@kernel
def _apply_unary_rules(beam: Beam, first_node: int, end_node: int) -> None:
    """Add layers of unary rules to a cell's nodes until none gets an item; then merge them."""
    beam.layers.resize(0)
    depth = 0
    has_new_items = True
    while has_new_items:
        has_new_items = False
        depth += 1
        for number in range(first_node, end_node):
            node = beam.nodes[number]
            node.next_items = NONE
            if node.items != NONE:
                layer = beam.layers.new()
                layer.items = node.items
                layer.next = node.layers
                node.layers = len(beam.layers) - 1
            # The one layer beyond `max_chain` is for unary glue rules.
            if beam.margins.nodes[number].unary_edges != NONE and depth <= beam.max_chain + 1:
                node.next_items = _fill_layer(beam, number, depth)
                has_new_items |= node.next_items != NONE
        for number in range(first_node, end_node):
            beam.nodes[number].items = beam.nodes[number].next_items
    for number in range(first_node, end_node):
        beam.nodes[number].items = _merge_layers(beam, number)


@kernel
def fill_chart(beam: Beam) -> int:
    """Run the second pass, and return the goal's item, or NONE if no derivation survived."""
    forest, live_nodes = beam.forest, beam.margins.nodes
    begin_chart(beam.chart)
    beam.chart.slope = _SLOPE * beam.margins.sharpness
    beam.max_seam_gain = _MAX_SEAM_GAIN / beam.margins.sharpness
    for model in range(beam.chart.lm_count):
        beam.sides.new().weight = beam.pass_through_words.weights.lms[model]
    beam.nodes.resize(len(live_nodes))
    # Unpack and score the best rule of every kept edge in one batch, so that the cache misses
    # overlap.
    note_new_bundles(beam.choices)
    for number in range(len(beam.margins.kept)):
        expect_bundle(beam.choices, forest.edges[beam.margins.kept[number].edge].bundle)
    weigh_expected(beam.choices)
    for number in range(len(forest.cells)):
        cell = forest.cells[number]
        has_unary = False
        for node in range(cell.first_node, cell.end_node):
            beam.nodes[node].best = -math.inf
            beam.nodes[node].layers = NONE
            beam.nodes[node].pops = 0
            beam.nodes[node].items = (
                NONE if live_nodes[node].edges == NONE else _fill_layer(beam, node, 0)
            )
            has_unary |= live_nodes[node].unary_edges != NONE
        if has_unary:
            _apply_unary_rules(beam, cell.first_node, cell.end_node)
    return beam.nodes[len(live_nodes) - 1].items  # The goal is the last node.
