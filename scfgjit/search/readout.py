"""Reads one derivation out of the chart: its tree of rules, and its target words.

A binarized model's rules are cut into pieces that are joined by *virtual* nonterminals. The readout
looks through those, so that later stages see only the user's original rules.

The kernels serve both the best derivation and k-best lists (kbest.py), so they take two vectors.
An *application* is one use of a rule. `applications` holds a row for each, known by its offset: a
forest edge, a *choice* (one of that edge's rules), and a child per gap (see chart.py).
`application_of` maps each child to its row. A child is a chart item or a k-best derivation.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import LOW_HALF, pack_pair
from scfgjit.core.structs import NONE, Struct, Vector, record, scratch
from scfgjit.core.vocabulary import COPY
from scfgjit.search.beam import Beam
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN
from scfgjit.search.costs.choices import target_end

# One rule of a derivation. The root is step 0, and the others follow breadth first.
STEP = record(
    rule="i4",
    start="i4",  # its source span, which counts `<s>`
    end="i4",
    children="i4",  # the step that fills its first gap; those of its other gaps follow
    application="i4",  # the offset of its row in `applications`
)


class Readout(Struct):
    """The workspace of `read_out`. Its results are `steps`, `words` and `path`."""

    beam: Beam
    steps = scratch(STEP, 1 << 12)
    words = scratch(np.int32, 1 << 12)  # a word, or ~position for a copied one
    stack = scratch(np.int64, 1 << 12)
    # For a lattice: the positions (arcs) that were read, in order, and for each lattice node on
    # that path, its index along the path.
    path = scratch(np.int32, 1 << 10)
    path_index = scratch(np.int32, 1 << 10)
    # The result of `find_fillers`. Per gap: the child that fills it, and the child's forest node.
    fillers = scratch(record(child="i4", node="i4"), 1 << 10)


@inline
def rule_of(beam: Beam, applications: Vector, application: int) -> int:
    """Return an application's rule as the user knows it, or NONE if it builds a virtual label."""
    return beam.choices.rows[applications[application + CHOICE_COLUMN]].rule


@kernel
def find_fillers(
    readout: Readout, applications: Vector, application_of: Vector, application: int
) -> None:
    """List in `readout.fillers` what fills each gap of an application's rule, in source order.

    A child with a virtual label is replaced by its own children.
    """
    beam = readout.beam
    forest = readout.beam.forest
    stack = readout.stack
    readout.fillers.resize(0)
    stack.resize(0)
    while application != NONE:
        edge = forest.edges[applications[application + EDGE_COLUMN]]
        # The stack holds a child and its node in one integer, with the leftmost gap on top.
        for backwards in range(edge.rank):
            gap = edge.rank - 1 - backwards
            child = applications[application + CHILDREN_COLUMN + gap]
            stack.append(pack_pair(child, forest.children[edge.children + gap]))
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
def _find_path(readout: Readout, applications: Vector, application_of: Vector, root: int) -> None:
    """Append the lattice path of a derivation to `readout.path`, and renumber the steps' spans.

    The spans then count words along the path, so that all later stages see a plain sentence.
    """
    forest = readout.beam.forest
    stack = readout.stack
    path_index = readout.path_index
    matches, arcs = forest.matcher.matches, forest.matcher.arcs
    path_index.resize(arcs.last_node + 1)
    stack.resize(0)
    stack.append(application_of[root])
    # First `path_index` gets, for each node on the path, the arc by which the path leaves it.
    while len(stack):
        application = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        edge = forest.edges[applications[application + EDGE_COLUMN]]
        # The matches are a linked list of the arcs that the rule's source words read, last first.
        match = edge.match
        while match != NONE:
            path_index[arcs.rows[matches[match].position].start] = matches[match].position
            match = matches[match].previous
        for gap in range(edge.rank):
            stack.append(application_of[applications[application + CHILDREN_COLUMN + gap]])
    # Then follow those arcs from the start, and overwrite each node's arc with the node's index.
    node = count = 0
    while node < arcs.last_node:
        position = path_index[node]
        path_index[node] = count
        readout.path.append(position)
        node = arcs.rows[position].end
        count += 1
    path_index[node] = count
    for at in range(len(readout.steps)):
        step = readout.steps[at]
        step.start = path_index[step.start]
        step.end = path_index[step.end]


@kernel
def read_out(readout: Readout, applications: Vector, application_of: Vector, root: int) -> None:
    """Write the derivation of `root` to `readout.steps` and `.words`, which must be empty."""
    beam = readout.beam
    forest = readout.beam.forest
    choices = readout.beam.choices
    steps, stack = readout.steps, readout.stack
    root_step = steps.new()
    root_step.application = application_of[root]
    root_step.start = 0
    root_step.end = forest.matcher.arcs.last_node
    next_step = 0
    while next_step < len(steps):
        step = steps[next_step]
        step.rule = rule_of(beam, applications, step.application)
        step.children = len(steps)
        find_fillers(readout, applications, application_of, step.application)
        for gap in range(len(readout.fillers)):
            cell = forest.cells[beam.margins.nodes[readout.fillers[gap].node].cell]
            child = steps.new()
            child.application = application_of[readout.fillers[gap].child]
            child.start = cell.start
            child.end = cell.end
        next_step += 1
    if len(forest.matcher.arcs.rows):  # Only a lattice has arcs.
        _find_path(readout, applications, application_of, root)

    # Expand the target sides from left to right. The stack holds what is still to be written, the
    # next on top: a word, ~step for a gap, or `position << 32` for a copied word.
    stack.resize(0)
    stack.append(~0)  # the root step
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
            if symbol == COPY:  # a pass-through rule's input word
                symbol = step.start << 32  # never at position 0, which is <s>
            elif symbol < 0:  # a gap, stored as ~(its number on the source side)
                if step.children + ~symbol >= len(steps):
                    raise IndexError("a target side names a gap that its rule lacks")
                symbol = ~(step.children + ~symbol)
            stack.append(symbol)
