"""From the chart to a derivation's rules and words."""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import kernel
from scfgjit.core.structs import Struct, Vector, record, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.search.beam import Beam
from scfgjit.search.chart import CHILDREN_COLUMN, CHOICE_COLUMN, EDGE_COLUMN

# A rule on a span. The steps that fill its gaps start at `children`, after it.
STEP = record(rule="i4", start="i4", end="i4", children="i4", application="i4")


class Readout(Struct):
    steps = vector(STEP, 1 << 12)
    words = vector(np.int32, 1 << 12)  # a word, or ~position for a copied one
    stack = vector(np.int64, 1 << 12)


@kernel
def read_out(readout: Readout, beam: Beam, application_of: Vector, top: int) -> None:
    """`application_of` maps `top`, and the children in every application, to applications."""
    forest, applications, targets = beam.margins.forest, beam.chart.applications, beam.targets
    steps, stack = readout.steps, readout.stack
    steps.resize(0)
    root = steps.new()
    root.application = application_of[top]
    root.start = 0
    root.end = len(forest.matcher.words)
    done = 0
    while done < len(steps):
        step = steps[done]
        step.rule = forest.costs.choices[applications[step.application + CHOICE_COLUMN]].rule
        step.children = len(steps)
        edge = forest.edges[applications[step.application + EDGE_COLUMN]]
        for gap in range(edge.rank):
            cell = forest.cells[beam.margins.nodes[forest.children[edge.children + gap]].cell]
            child = steps.new()
            child.application = application_of[
                applications[step.application + CHILDREN_COLUMN + gap]
            ]
            child.start = cell.start
            child.end = cell.end
        done += 1

    # The stack holds what is still to be said, last first: words, and ~step.
    readout.words.resize(0)
    stack.resize(0)
    stack.append(~0)
    while len(stack):
        symbol = stack[len(stack) - 1]
        stack.resize(len(stack) - 1)
        if symbol >= 0:
            readout.words.append(~(symbol >> 32) if symbol >> 32 else symbol)
            continue
        step = steps[~symbol]
        at = targets.starts[step.rule + 1]
        while at > targets.starts[step.rule]:
            at -= 1
            symbol = targets.symbols[at]
            if symbol == COPY:
                symbol = step.start << 32  # never at position 0, which is <s>
            elif symbol < 0:
                if step.children + ~symbol >= len(steps):
                    raise IndexError("a target side names a gap that its rule lacks")
                symbol = ~(step.children + ~symbol)
            stack.append(symbol)
