"""Exports the chart as a hypergraph, for `--forest` and the API's forests.

Each chart *item* (a span with a label and LM states) that leads to the goal becomes a vertex, and
each of its arcs (the hypotheses that recombined into it) becomes an edge. Vertices are in
topological order, with the goal last.

An arc has an *application*: a row `[forest edge, choice of rule, child item per gap]` in the flat
vector `chart.applications`. A *carry* is the LM state of a fragment of text.

Every edge is a whole rule of the user's grammar. Binarization adds *virtual* labels, and an item
with such a label has no text of its own, so its best application becomes part of the edges above
it.

The search keeps only total scores, so each edge's LM features are computed again here.
decoding/explain/forests.py adds the other features.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, Vector, part, record, scratch
from scfgjit.core.vocabulary import COPY, UNKNOWN
from scfgjit.lm.carry import EMPTY_CARRY, NO_LEFT_CONTEXT, Scorer, join, unigram_of, word_fragment
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN
from scfgjit.search.costs.choices import target_end
from scfgjit.search.readout import Readout, find_fillers, rule_of

# In `Hypergraph.targets`, COPIED + p stands for the input word at position p, passed through.
COPIED = 1 << 30


class Hypergraph(Struct):
    """The workspace of `read_hypergraph`. Its results are the fields from `spans` on."""

    readout = part(Readout)
    scorer = part(Scorer)
    # Per chart item: its forest node, or NONE if it does not lead to the goal; and its vertex.
    marks = scratch(record(node="i4", vertex="i4"), 1 << 12)
    stack = scratch(np.int32, 1 << 6)  # applications that `_append_positions` has yet to visit
    carry: int  # the LM state of the part of the current edge's target side that has been scored

    spans = scratch(np.int32, 1 << 12)  # per vertex, its start and its end; the goal is the last
    # An edge's `targets` and `read` say where its runs in the vectors of those names end. The edges
    # of one head lie together, the best first.
    edges = scratch(record(head="i4", rule="i4", targets="i8", read="i8"), 1 << 12)
    targets = scratch(np.int32, 1 << 14)  # a word, ~vertex, or COPIED + position
    children = scratch(np.int32, 1 << 13)  # the vertices in the edges' gaps, in source order
    read = scratch(np.int32, 1 << 12)  # the input positions that edges match; only for a lattice
    # Two values per edge and LM: the log10 probability that the edge adds, and its OOV count.
    lm_values = scratch(np.float64, 1 << 14)

    largest_vector = MAX_VECTOR_BYTES


@kernel
def _append_positions(graph: Hypergraph, application: int) -> None:
    """Append to `graph.read` the lattice positions that a rule and its virtual pieces match."""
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
            child_application = beam.chart.item_application[
                applications[application + CHILDREN_COLUMN + gap]
            ]
            if rule_of(beam, applications, child_application) == NONE:
                stack.append(child_application)


@kernel
def _append_fragment(graph: Hypergraph, carry: int, score: float) -> None:
    """Extend the current edge's text by a fragment with this carry and this LM score."""
    joined = carry
    change = 0.0
    if graph.carry != EMPTY_CARRY:
        joined, change = join(graph.scorer, graph.carry, carry)
    graph.carry = joined
    graph.lm_values[len(graph.lm_values) - 2] += score + change  # the edge's log10 probability


@kernel
def _append_words(graph: Hypergraph, model: int, words: Vector, first: int, end: int) -> None:
    """Extend the current edge's text by `words[first:end]`, and count the OOVs among them."""
    models = graph.scorer.models
    for at in range(first, end):
        unigram = unigram_of(models, model, words[at])
        carry, score = word_fragment(models, unigram)
        _append_fragment(graph, carry, score)
        graph.lm_values[len(graph.lm_values) - 1] += unigram == unigram_of(models, model, UNKNOWN)


@inline
def _score_edge(graph: Hypergraph, model: int, choice: int, position: int) -> None:
    """Append an edge's two `lm_values` for one LM.

    `choice` is the edge's rule, whose children must be in `readout.fillers`. `position` is the
    input position that it copies, if it is a pass-through rule.
    """
    beam, fillers = graph.readout.beam, graph.readout.fillers
    targets, pass_through = beam.choices.targets, beam.pass_through_words
    graph.lm_values.append(0.0)
    graph.lm_values.append(0.0)
    for at in range(beam.choices.rows[choice].target, target_end(beam.choices, choice)):
        if targets[at] < 0:
            # A gap. The child's own edges have its score, so only its carry counts here.
            child = fillers[~targets[at]].child
            _append_fragment(
                graph, beam.chart.item_carries[child * beam.chart.lm_count + model], 0.0
            )
        elif targets[at] != COPY:
            _append_words(graph, model, targets, at, at + 1)
        elif len(pass_through.written_starts):  # a forced translation may copy several words
            first = pass_through.written_starts[position]
            end = pass_through.written_starts[position + 1]
            _append_words(graph, model, pass_through.written, first, end)
        else:
            _append_words(graph, model, pass_through.words, position, position + 1)


@kernel
def _add_edge(graph: Hypergraph, head: int, application: int, left_context: int) -> None:
    """Add the edge for one application. `left_context` is the carry of what precedes its text."""
    readout, beam = graph.readout, graph.readout.beam
    chart, choices = beam.chart, beam.choices
    find_fillers(readout, chart.applications, chart.item_application, application)
    choice = chart.applications[application + CHOICE_COLUMN]
    # A forest edge with no gaps keeps its input position in `children`.
    position = beam.forest.edges[chart.applications[application + EDGE_COLUMN]].children
    for at in range(choices.rows[choice].target, target_end(choices, choice)):
        symbol = choices.targets[at]
        if symbol < 0:
            symbol = ~graph.marks[readout.fillers[~symbol].child].vertex
        graph.targets.append(COPIED + position if symbol == COPY else symbol)
    for gap in range(len(readout.fillers)):
        graph.children.append(graph.marks[readout.fillers[gap].child].vertex)
    for model in range(chart.lm_count):
        graph.carry = left_context
        _score_edge(graph, model, choice, position)
    _append_positions(graph, application)
    edge = graph.edges.new()
    edge.head = head
    edge.rule = choices.rows[choice].rule
    edge.targets = len(graph.targets)
    edge.read = len(graph.read)


@inline
def _mark_items(graph: Hypergraph, goal: int) -> None:
    """Mark the items that lead to the goal, in one pass from parents to children."""
    readout, chart = graph.readout, graph.readout.beam.chart
    for _ in range(goal + 1):
        graph.marks.new().node = NONE
    graph.marks[goal].node = len(readout.beam.nodes) - 1  # The goal is the forest's last node.
    for item in range(goal, -1, -1):
        arc = NONE if graph.marks[item].node == NONE else chart.items[item].arcs
        while arc != NONE:
            application = chart.arcs[arc].application
            arc = chart.arcs[arc].next
            find_fillers(readout, chart.applications, chart.item_application, application)
            for gap in range(len(readout.fillers)):
                graph.marks[readout.fillers[gap].child].node = readout.fillers[gap].node


@entry
def read_hypergraph(graph: Hypergraph, goal: int) -> None:
    """Build the hypergraph below the chart item `goal`. The chart must have kept its arcs."""
    beam, chart = graph.readout.beam, graph.readout.beam.chart
    _mark_items(graph, goal)
    for item in range(goal + 1):
        mark = graph.marks[item]
        if mark.node == NONE:
            continue
        mark.vertex = len(graph.spans) // 2
        cell = beam.margins.nodes[mark.node].cell
        graph.spans.append(beam.forest.cells[cell].start)
        graph.spans.append(beam.forest.cells[cell].end)
        best_application = chart.item_application[item]
        arc = chart.items[item].arcs
        # No text can precede the goal's, so its first words get their final LM scores.
        left_context = NO_LEFT_CONTEXT if item == goal else EMPTY_CARRY
        _add_edge(graph, mark.vertex, best_application, left_context)
        while arc != NONE:
            if chart.arcs[arc].application != best_application:
                _add_edge(graph, mark.vertex, chart.arcs[arc].application, left_context)
            arc = chart.arcs[arc].next
