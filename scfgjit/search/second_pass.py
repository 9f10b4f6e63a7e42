"""The second pass: fills the chart, node by node, from the edges that the outside pass has kept.

Unary rules are applied in layers: layer d holds the chains of d rules, and is filled from
layer d - 1 in the same way.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry, kernel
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

# These are for scores times the sharpness.
_SLOPE = 0.7  # the cost of score that is lacking
_LEAST_WIDTH, _WIDTH_PER_REACH = 3.0, 0.45  # how far items may trail their node's best
_HOPE = 1.5  # what the seams that a row shares might gain


@kernel
def _fill(beam: Beam, node: int, depth: int) -> int:
    """Make the node's items that end in `depth` unary rules; return the first, or NONE."""
    forest, live, points = beam.forest, beam.margins.nodes[node], 0
    begin_node(beam.chart)
    beam.width = (_LEAST_WIDTH + _WIDTH_PER_REACH * live.reach) / beam.margins.sharpness
    beam.floor = beam.nodes[node].best - beam.width
    listed = live.unary_edges if depth else live.edges
    while listed != NONE:
        kept = beam.margins.kept[listed]
        edge, listed = forest.edges[kept.edge], kept.next
        bundle = forest.costs.bundles[edge.bundle]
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
    chart = beam.chart
    layer = beam.nodes[node].layers
    if layer == NONE or beam.layers[layer].next == NONE:
        return NONE if layer == NONE else beam.layers[layer].items
    begin_node(chart)
    while layer != NONE:
        item, more = beam.layers[layer].items, True
        while more:
            for model in range(chart.lm_count):
                chart.carries[model] = chart.item_carries[item * chart.lm_count + model]
            arc = chart.items[item].arcs
            if arc == NONE:
                offer(chart, chart.item_application[item], chart.items[item].score, 0)
            while arc != NONE:
                offer(chart, chart.arcs[arc].application, chart.arcs[arc].score, 0)
                arc = chart.arcs[arc].next
            more = chart.items[item].step < math.inf
            item += 1
        layer = beam.layers[layer].next
    return end_node(chart, -math.inf, beam.margins.nodes[node].reach)


@kernel
def _apply_unary_rules(beam: Beam, first_node: int, end_node: int) -> None:
    beam.layers.resize(0)
    depth, grown = 0, True
    while grown:
        grown = False
        depth += 1
        for number in range(first_node, end_node):
            node = beam.nodes[number]
            node.next_items = NONE
            if node.items != NONE:
                layer = beam.layers.new()
                layer.items = node.items
                layer.next = node.layers
                node.layers = len(beam.layers) - 1
            if beam.margins.nodes[number].unary_edges != NONE and depth <= beam.max_chain + 1:
                node.next_items = _fill(beam, number, depth)
                grown |= node.next_items != NONE
        for number in range(first_node, end_node):
            beam.nodes[number].items = beam.nodes[number].next_items
    for number in range(first_node, end_node):
        beam.nodes[number].items = _merge_layers(beam, number)


@entry
def fill_chart(beam: Beam) -> int:
    """Return the goal's item, or NONE."""
    forest, live = beam.forest, beam.margins.nodes
    begin_chart(beam.chart)
    beam.chart.slope, beam.hope = _SLOPE * beam.margins.sharpness, _HOPE / beam.margins.sharpness
    for model in range(beam.chart.lm_count):
        beam.sides.new().weight = beam.copies.weights.lms[model]
    beam.nodes.resize(len(live))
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
            beam.nodes[node].items = NONE if live[node].edges == NONE else _fill(beam, node, 0)
            has_unary |= live[node].unary_edges != NONE
        if has_unary:
            _apply_unary_rules(beam, cell.first_node, cell.end_node)
    return beam.nodes[len(live) - 1].items
