"""The part of the chart that leads to the goal, as a hypergraph whose edges are whole rules.

An item is a vertex and each of its arcs an edge. A virtual item has no text of its own, so its
best application becomes part of the edges above it.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.core.vocabulary import COPY, UNKNOWN
from scfgjit.lm.carry import EMPTY, WALL, Scorer, join, unigram_of, word_fragment
from scfgjit.search.budget import LARGEST_ARENA
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN
from scfgjit.search.costs.choices import target_end
from scfgjit.search.readout import Readout, find_fillers, rule_of

COPIED = 1 << 30  # plus a position, in a target side


class Hypergraph(Struct):
    readout = part(Readout)
    scorer = part(Scorer)
    marks = scratch(record(node="i4", vertex="i4"), 1 << 12)  # per item
    stack = scratch(np.int32, 1 << 6)
    carry: int

    spans = scratch(np.int32, 1 << 12)  # per vertex, its start and its end; the goal is the last
    # The last two are where its runs of `targets` and `read` end. A head's best edge is its first.
    edges = scratch(record(head="i4", rule="i4", targets="i8", read="i8"), 1 << 12)
    targets = scratch(np.int32, 1 << 14)  # a word, ~vertex, or a copy
    read = scratch(np.int32, 1 << 12)  # positions; only of a lattice
    lm_values = scratch(np.float64, 1 << 14)  # per edge and LM: log10 p, and unknown words

    largest_vector = LARGEST_ARENA


@kernel
def _note_positions(graph: Hypergraph, application: int) -> None:
    beam, stack = graph.readout.beam, graph.stack
    applications, matches = beam.chart.applications, beam.forest.matcher.matches
    stack.append(application)
    while len(stack):
        application = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        edge = beam.forest.edges[applications[application + EDGE_COLUMN]]
        match = edge.match
        while match != NONE:
            graph.read.append(matches[match].position)
            match = matches[match].previous
        for gap in range(edge.rank):
            below = beam.chart.item_application[applications[application + CHILDREN_COLUMN + gap]]
            if rule_of(beam, applications, below) == NONE:
                stack.append(below)


@kernel
def _follow(graph: Hypergraph, carry: int, score: float) -> None:
    joined, change = (carry, 0.0)
    if graph.carry != EMPTY:
        joined, change = join(graph.scorer, graph.carry, carry)
    graph.carry = joined
    graph.lm_values[len(graph.lm_values) - 2] += score + change


@kernel
def _follow_words(graph: Hypergraph, model: int, words: Vector, first: int, end: int) -> None:
    models = graph.scorer.models
    for at in range(first, end):
        unigram = unigram_of(models, model, words[at])
        carry, score = word_fragment(models, unigram)
        _follow(graph, carry, score)
        graph.lm_values[len(graph.lm_values) - 1] += unigram == unigram_of(models, model, UNKNOWN)


@inline
def _score_with(graph: Hypergraph, model: int, choice: int, position: int) -> None:
    beam, fillers = graph.readout.beam, graph.readout.fillers
    targets, copies = beam.choices.targets, beam.copies
    graph.lm_values.append(0.0)
    graph.lm_values.append(0.0)
    for at in range(beam.choices.rows[choice].target, target_end(beam.choices, choice)):
        if targets[at] < 0:
            child = fillers[~targets[at]].child
            _follow(graph, beam.chart.item_carries[child * beam.chart.lm_count + model], 0.0)
        elif targets[at] != COPY:
            _follow_words(graph, model, targets, at, at + 1)
        elif len(copies.written_starts):
            first, end = copies.written_starts[position], copies.written_starts[position + 1]
            _follow_words(graph, model, copies.written, first, end)
        else:
            _follow_words(graph, model, copies.words, position, position + 1)


@kernel
def _add_edge(graph: Hypergraph, head: int, application: int, before: int) -> None:
    readout, beam = graph.readout, graph.readout.beam
    chart, choices = beam.chart, beam.choices
    find_fillers(readout, chart.applications, chart.item_application, application)
    choice = chart.applications[application + CHOICE_COLUMN]
    position = beam.forest.edges[chart.applications[application + EDGE_COLUMN]].children
    for at in range(choices.rows[choice].target, target_end(choices, choice)):
        symbol = choices.targets[at]
        if symbol < 0:
            symbol = ~graph.marks[readout.fillers[~symbol].child].vertex
        graph.targets.append(COPIED + position if symbol == COPY else symbol)
    for model in range(chart.lm_count):
        graph.carry = before
        _score_with(graph, model, choice, position)
    _note_positions(graph, application)
    edge = graph.edges.new()
    edge.head, edge.rule = head, choices.rows[choice].rule
    edge.targets, edge.read = len(graph.targets), len(graph.read)


@inline
def _mark_items(graph: Hypergraph, goal: int) -> None:
    readout, chart = graph.readout, graph.readout.beam.chart
    for _ in range(goal + 1):
        graph.marks.new().node = NONE
    graph.marks[goal].node = len(readout.beam.nodes) - 1
    for item in range(goal, -1, -1):
        arc = NONE if graph.marks[item].node == NONE else chart.items[item].arcs
        while arc != NONE:
            application, arc = chart.arcs[arc].application, chart.arcs[arc].next
            find_fillers(readout, chart.applications, chart.item_application, application)
            for gap in range(len(readout.fillers)):
                graph.marks[readout.fillers[gap].child].node = readout.fillers[gap].node


@entry
def read_hypergraph(graph: Hypergraph, goal: int) -> None:
    """The chart must have kept its arcs."""
    beam, chart = graph.readout.beam, graph.readout.beam.chart
    _mark_items(graph, goal)
    for item in range(goal + 1):
        mark = graph.marks[item]
        if mark.node == NONE:
            continue
        mark.vertex, cell = len(graph.spans) // 2, beam.margins.nodes[mark.node].cell
        graph.spans.append(beam.forest.cells[cell].start)
        graph.spans.append(beam.forest.cells[cell].end)
        best, arc = chart.item_application[item], chart.items[item].arcs
        before = WALL if item == goal else EMPTY
        _add_edge(graph, mark.vertex, best, before)
        while arc != NONE:
            if chart.arcs[arc].application != best:
                _add_edge(graph, mark.vertex, chart.arcs[arc].application, before)
            arc = chart.arcs[arc].next
