"""The second pass: cube pruning with the LM, on the nodes that the outside pass left alive.

An edge is a cube whose axes are its bundle's choices and each child's items, all best first.
A point waits in the heap with an estimate and meets the LM only when it is popped. Each point
has one predecessor, so no set of seen points is needed (Gesmundo & Henderson 2010).

Unary rules are applied in layers: layer d holds the chains of d rules, and is filled from
layer d - 1 through the same priority queue.
"""

from __future__ import annotations

import math

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.lm.carry import EMPTY, WALL, Scorer, join
from scfgjit.search.chart import (
    CHILDREN_COLUMN,
    CHOICE_COLUMN,
    EDGE_COLUMN,
    Chart,
    begin_node,
    end_node,
    offer,
)
from scfgjit.search.copies import Copies
from scfgjit.search.costs.choices import Choices, find_drop, first_choice, writes_words
from scfgjit.search.costs.weighing import COPIED_WORD, LAST_PIECE
from scfgjit.search.forest import Forest
from scfgjit.search.outside import Margins
from scfgjit.search.pace import LARGEST_ARENA, Pace, spend

_CYCLE = -1
_WIDTH = 0.7  # of what its margin leaves of the threshold: how far items may trail a node's best
_INHERITED = 0.3  # of what the seams changed in a point's score: its successors' expectation
_LEAST_SHARE = 1e-30

# `items` is the first of those that parents may use now. The rest serves the unary layers.
FILLED_NODE = record(best="f8", items="i4", next_items="i4", layers="i4", pops="i4")


class Beam(Struct):
    forest: Forest
    margins: Margins
    copies: Copies
    choices = part(Choices)
    pace = part(Pace)
    chart = part(Chart)
    scorer = part(Scorer)
    pop_limit: float
    max_chain: int
    left_points: int  # with no threshold: some node reached its pop limit
    pops: int

    nodes = scratch(FILLED_NODE, 1 << 16)
    layers = scratch(record(items="i4", next="i4"), 1 << 10)
    heap = part(Heap)

    largest_vector = LARGEST_ARENA


@inline
def _push_corners(beam: Beam, listed: int, only_glue: bool, only_best: bool) -> None:
    forest, items = beam.forest, beam.chart.items
    beam.heap.entries.resize(0)
    floor = -math.inf
    while listed != NONE:
        number, listed = beam.margins.kept[listed].edge, beam.margins.kept[listed].next
        edge = forest.edges[number]
        bundle = forest.costs.bundles[edge.bundle]
        estimate = bundle.estimate
        if bundle.is_cyclic:
            estimate = beam.choices.rows[first_choice(beam.choices, edge.bundle)].score
        for at in range(edge.children, edge.children + edge.rank):
            best = beam.nodes[forest.children[at]].items
            estimate += -math.inf if best == NONE else items[best].score
        if estimate > floor and (bundle.is_glue or not only_glue):
            floor = estimate if only_best else floor
            push(beam.heap, estimate, pair(number, EDGE_COLUMN))


@inline
def _new_application(beam: Beam, origin: int, axis: int) -> int:
    """The corner of the edge `origin`, or the application `origin` one step along an axis."""
    forest, applications = beam.forest, beam.chart.applications
    edge = forest.edges[origin if axis == EDGE_COLUMN else applications[origin]]
    application = applications.grow(CHILDREN_COLUMN + edge.rank)
    if axis == EDGE_COLUMN:
        applications[application + EDGE_COLUMN] = origin
        applications[application + CHOICE_COLUMN] = first_choice(beam.choices, edge.bundle)
        for gap in range(edge.rank):
            child = forest.children[edge.children + gap]
            applications[application + CHILDREN_COLUMN + gap] = beam.nodes[child].items
    else:
        for column in range(CHILDREN_COLUMN + edge.rank):
            applications[application + column] = applications[origin + column] + (column == axis)
    return application


@inline
def _score_seams(beam: Beam, application: int, at: int, before: int, start: int) -> float:
    """Join the pieces from `at` on; leave the carries in the chart and return the LM's change."""
    chart, pieces = beam.chart, beam.choices.pieces
    total = 0.0
    for model in range(chart.lm_count):
        carry, changes = before, 0.0
        while pieces[at] != LAST_PIECE:
            piece = pieces[at]
            if piece == COPIED_WORD:
                piece = beam.copies.carries[start * chart.lm_count + model]
                total += beam.copies.scores[start] if model == 0 else 0.0
            elif piece < 0:
                child = chart.applications[application + CHILDREN_COLUMN + ~piece]
                piece = chart.item_carries[child * chart.lm_count + model]
            if carry == EMPTY:
                carry = piece
            else:
                carry, change = join(beam.scorer, carry, piece)
                changes += change
            at += 1
        at += 1
        chart.carries[model] = carry if before == EMPTY else WALL
        total += changes * beam.copies.weights.lms[model]
    return total


@kernel
def _chain_key(beam: Beam, application: int, depth: int) -> int:
    """_CYCLE if a unary chain has come back to a label without adding a word.

    Otherwise a hash of the labels that it may not come back to.
    """
    forest, chart = beam.forest, beam.chart
    label = forest.edges[chart.applications[application + EDGE_COLUMN]].label
    key = 0
    for _ in range(depth):
        edge = forest.edges[chart.applications[application + EDGE_COLUMN]]
        choice = chart.applications[application + CHOICE_COLUMN]
        if writes_words(beam.choices, choice) or not forest.costs.bundles[edge.bundle].is_cyclic:
            break
        below = forest.node_label[forest.children[edge.children]]
        if below == label:
            return _CYCLE
        key ^= scramble(below + 1) >> 1 & ~(-1 << 62)
        application = chart.item_application[chart.applications[application + CHILDREN_COLUMN]]
    return key if beam.chart.keep_arcs or forest.costs.has_gainful_cycle else 0


@kernel
def _fill(beam: Beam, node: int, depth: int) -> int:
    """Make the node's items that end in `depth` unary rules; return the first, or NONE."""
    forest, chart, heap = beam.forest, beam.chart, beam.heap
    applications, choices = chart.applications, beam.choices.rows
    live = beam.margins.nodes[node]
    begin_node(chart)
    before = WALL if node == len(beam.nodes) - 1 else EMPTY
    start = forest.cells[live.cell].start
    width = _WIDTH * (forest.threshold - live.margin)
    budget = beam.pop_limit
    if beam.margins.sharpness:
        budget *= math.sqrt(live.share + _LEAST_SHARE)
    # Most nodes of a narrow search get one pop. With no threshold, `left_points` must be exact.
    is_pruned = forest.threshold < math.inf
    listed = live.unary_edges if depth else live.edges
    _push_corners(beam, listed, depth > beam.max_chain, is_pruned and budget <= 1)
    best = beam.nodes[node].best
    pops = 0
    while len(heap.entries):
        if pops and (pops >= budget or heap.entries[0].priority < best - width):
            beam.left_points = 1
            break
        pops += 1
        spend(beam.pace, 1)
        point = pop(heap)
        axis = point & LOW_HALF
        application = _new_application(beam, point >> 32, axis)
        rank = len(applications) - application - CHILDREN_COLUMN
        choice = choices[applications[application + CHOICE_COLUMN]]
        estimate = choice.score
        for gap in range(rank):
            estimate += chart.items[applications[application + CHILDREN_COLUMN + gap]].score
        seams = _score_seams(beam, application, choice.pieces, before, start)
        score = estimate + seams
        key = _chain_key(beam, application, depth) if depth else 0
        estimate += _INHERITED * seams
        if key != _CYCLE and score >= best - width:
            best = max(best, score)
            offer(chart, application, score, key)
        if is_pruned and pops >= budget:
            break
        if axis <= CHOICE_COLUMN and math.isnan(choice.drop):
            bundle = forest.costs.bundles[
                forest.edges[applications[application + EDGE_COLUMN]].bundle
            ]
            find_drop(beam.choices, applications[application + CHOICE_COLUMN], bundle.table)
        if axis <= CHOICE_COLUMN and estimate - choice.drop > best - width:
            beam.choices.pieces.prefetch(
                choices[applications[application + CHOICE_COLUMN] + 1].pieces
            )
            push(heap, estimate - choice.drop, pair(application, CHOICE_COLUMN))
        for column in range(max(axis, CHILDREN_COLUMN), CHILDREN_COLUMN + rank):
            drop = chart.items[applications[application + column]].drop
            if estimate - drop > best - width:
                push(heap, estimate - drop, pair(application, column))
    beam.pops += pops
    beam.nodes[node].pops += pops
    beam.nodes[node].best = best
    return end_node(chart, best - width)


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
            more = chart.items[item].drop < math.inf
            item += 1
        layer = beam.layers[layer].next
    return end_node(chart, -math.inf)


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
    beam.left_points = 0
    beam.nodes.resize(len(live))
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
