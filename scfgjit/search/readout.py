"""From the chart to a derivation's rules and words."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import LOW_HALF, pair
from scfgjit.core.structs import NONE, Struct, Vector, record, scratch
from scfgjit.core.vocabulary import COPY
from scfgjit.search.beam import Beam
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN
from scfgjit.search.costs.choices import target_end

# A rule on a span. The steps that fill its gaps start at `children`, after it.
STEP = record(rule="i4", start="i4", end="i4", children="i4", application="i4")


class Readout(Struct):
    beam: Beam
    steps = scratch(STEP, 1 << 12)
    words = scratch(np.int32, 1 << 12)  # a word, or ~position for a copied one
    stack = scratch(np.int64, 1 << 12)
    path = scratch(np.int32, 1 << 10)  # of a lattice: the positions that were read
    places = scratch(np.int32, 1 << 10)  # per node of those, its place on the path
    fillers = scratch(record(child="i4", node="i4"), 1 << 10)


@inline
def rule_of(beam: Beam, applications: Vector, application: int) -> int:
    """The rule as the model's user knows it; NONE for that of a virtual nonterminal."""
    return beam.choices.rows[applications[application + CHOICE_COLUMN]].rule


@kernel
def find_fillers(
    readout: Readout, applications: Vector, application_of: Vector, application: int
) -> None:
    """List what fills the gaps of an application's rule, looking through virtual nonterminals."""
    beam, forest, stack = readout.beam, readout.beam.forest, readout.stack
    readout.fillers.resize(0)
    stack.resize(0)
    while application != NONE:
        edge = forest.edges[applications[application + EDGE_COLUMN]]
        for backwards in range(edge.rank):
            gap = edge.rank - 1 - backwards
            child = applications[application + CHILDREN_COLUMN + gap]
            stack.append(pair(child, forest.children[edge.children + gap]))
        application = NONE
        while len(stack) and application == NONE:
            top = stack[len(stack) - 1]
            stack.resize(len(stack) - 1)
            if rule_of(beam, applications, application_of[top >> 32]) == NONE:
                application = application_of[top >> 32]
            else:
                filler = readout.fillers.new()
                filler.child = top >> 32
                filler.node = top & LOW_HALF


@kernel
def _find_path(readout: Readout, applications: Vector, application_of: Vector, top: int) -> None:
    """Then count the steps' spans along it, so that all later stages see a sentence."""
    forest, stack, places = readout.beam.forest, readout.stack, readout.places
    matches, arcs = forest.matcher.matches, forest.matcher.arcs
    places.resize(arcs.last_node + 1)
    stack.resize(0)
    stack.append(application_of[top])
    while len(stack):
        application = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        edge = forest.edges[applications[application + EDGE_COLUMN]]
        match = edge.match
        while match != NONE:
            places[arcs.rows[matches[match].position].start] = matches[match].position
            match = matches[match].previous
        for gap in range(edge.rank):
            stack.append(application_of[applications[application + CHILDREN_COLUMN + gap]])
    node = count = 0
    while node < arcs.last_node:
        position, places[node] = places[node], count
        readout.path.append(position)
        node, count = arcs.rows[position].end, count + 1
    places[node] = count
    for at in range(len(readout.steps)):
        step = readout.steps[at]
        step.start, step.end = places[step.start], places[step.end]


@kernel
def read_out(readout: Readout, applications: Vector, application_of: Vector, top: int) -> None:
    """`application_of` maps `top`, and the children in every application, to applications."""
    beam, forest, choices = readout.beam, readout.beam.forest, readout.beam.choices
    steps, stack = readout.steps, readout.stack
    root = steps.new()
    root.application = application_of[top]
    root.start = 0
    root.end = forest.matcher.arcs.last_node
    done = 0
    while done < len(steps):
        step = steps[done]
        step.rule = rule_of(beam, applications, step.application)
        step.children = len(steps)
        find_fillers(readout, applications, application_of, step.application)
        for gap in range(len(readout.fillers)):
            cell = forest.cells[beam.margins.nodes[readout.fillers[gap].node].cell]
            child = steps.new()
            child.application = application_of[readout.fillers[gap].child]
            child.start = cell.start
            child.end = cell.end
        done += 1
    if len(forest.matcher.arcs.rows):
        _find_path(readout, applications, application_of, top)

    # The stack holds what is still to be said, last first: words, and ~step.
    stack.resize(0)
    stack.append(~0)
    while len(stack):
        symbol = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        if symbol >= 0:
            readout.words.append(~(symbol >> 32) if symbol >> 32 else symbol)
            continue
        step = steps[~symbol]
        choice = applications[step.application + CHOICE_COLUMN]
        at = target_end(choices, choice)
        while at > choices.rows[choice].target:
            at -= 1
            symbol = choices.targets[at]
            if symbol == COPY:
                symbol = step.start << 32  # never at position 0, which is <s>
            elif symbol < 0:
                if step.children + ~symbol >= len(steps):
                    raise IndexError("a target side names a gap that its rule lacks")
                symbol = ~(step.children + ~symbol)
            stack.append(symbol)


@entry
def read_best(readout: Readout, goal: int) -> None:
    chart = readout.beam.chart
    read_out(readout, chart.applications, chart.item_application, goal)
