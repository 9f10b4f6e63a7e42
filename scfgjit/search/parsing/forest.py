"""The forest that the first pass builds: a sentence's parses, scored without LM states.

- A *cell* is a span of the input. Every cell comes after the cells inside it.
- A *node* is a span with a label.
- An *edge* builds a node from one child node per gap. It stands for a whole *bundle*: all rules
  with that labelled source side and that left-hand side, whatever their target sides.

An `inside` score is the Viterbi estimate of the best derivation below. It includes the LM score of
each rule's own words, but not of the n-grams that cross from one rule into another.

This is like cdec's forest before LM rescoring. first_pass.py fills it from *placements*. A
placement is a *pattern* (a source side with unlabelled gaps) whose words are matched to input
positions. The *cost table* (costs/table.py) has each pattern's bundles, in a trie over the labels
of its gaps.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap
from scfgjit.core.structs import Struct, part, record, scratch, vector
from scfgjit.grammar.trie import FIRST_RARE_LABEL
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.costs.table import CostTable
from scfgjit.search.parsing.placements import Matcher
from scfgjit.search.pass_through import PassThroughWords

# A mask for the *common* labels, which have a bit of their own in a label set. The other, *rare*
# labels share the bit FIRST_RARE_LABEL.
COMMON_LABELS = (1 << FIRST_RARE_LABEL) - 1

CELL = record(
    labels="i8",  # a bit set of its nodes' labels
    start="i4",
    end="i4",
    first_node="i4",  # its nodes are consecutive, and sorted by label
    end_node="i4",
    first_edge="i4",  # its edges are consecutive, with the unary ones last
    first_unary="i4",
    end_edge="i4",
)
EDGE = record(
    inside="f4",  # with the best rule of its bundle
    label="i4",  # its head is the node of its cell with this label
    bundle="i4",  # in the cost table
    rank="i4",  # the number of gaps
    children="i4",  # where its nodes start in `Forest.children`; with no gaps, its first position
    match="i4",  # in a lattice, its last word's entry in `matcher.matches`; otherwise NONE
)
# A placement on a span with its first few gaps filled, like a dotted rule; see contexts.py.
PARTIAL = record(
    inside="f4",  # the sum over the nodes so far
    precondition="i4",  # the node of the pattern's trie of gap labels that they lead to
    previous="i4",  # the partial with one gap fewer
    node="i4",  # the forest node in the last filled gap
    end="i4",  # where that node ends
)
# What the cost table has for one placement. A placement is *plain* if it has a single bundle,
# with one gap or with two that are not adjacent, and their labels are common ones. That is the
# usual case in a Hiero grammar. A span then has at most one edge from it, and `apply_plain` needs
# nothing but this record. The fields after `bundle` are set only for plain placements.
OPENED = record(
    root="i4",  # of the pattern's trie of gap labels
    bundle="i4",  # NONE unless the placement is plain
    estimate="f4",  # the bundle's, plus the score of the lattice arcs that it matches
    label="i4",  # the bundle's left-hand side
    # The indices in `cell_at` of the first and the last gap. A border that a gap shares with the
    # whole span counts as 0 here, and `apply_plain` adds it.
    first_cell="i4",
    last_cell="i4",
    match="i4",
    rank="u1",
    first_label="u1",  # the labels that the first and the last gap need
    last_label="u1",
    starts_open="u1",  # 1 if the first gap starts where the span does
    ends_open="u1",  # 1 if the last gap ends where the span does
)


class Forest(Struct):
    """The inputs, the result and the scratch space of the first pass."""

    matcher = part(Matcher)
    costs = part(CostTable)
    # Per position: the table of the rules that may copy its word to the output, or NONE.
    pass_through_tables = vector(np.int32, 1 << 10)
    pass_through_words: PassThroughWords
    always_pass_through: int  # whether words that have rules may pass through as well
    goal_label: int  # the start symbol; NONE allows any label
    system_table: int  # the table of the decoder's own rules; see grammar/glue.py
    threshold: float  # edges this far below their node's best are not kept
    contexts: int  # the number of ways tried to fill all of a placement's gaps, for reports

    opened = scratch(OPENED, 1 << 16)  # per placement
    unary_roots = scratch(np.int32, 1 << 4)  # per table with unary rules: their trie of gap labels
    has_rule = scratch(np.uint8, 1 << 10)  # per lattice position: some rule translates it by itself
    system_bundles = scratch(np.int32, 1 << 4)  # per rule of the system table: its bundle
    cell_at = scratch(np.int32, 1 << 18)  # [start * (length + 1) + end], or NONE
    cells = scratch(CELL, 1 << 14)
    node_label = scratch(np.int32, 1 << 16)  # per node
    node_inside = scratch(np.float32, 1 << 16)
    edges = scratch(EDGE, 1 << 18)
    children = scratch(np.int32, 1 << 19)  # nodes, in one run per edge

    # Scratch space for one start: the placements that may start there, and linked lists of those
    # that fit each end. `filed_under` has the head of each end's list.
    active = scratch(np.int32, 1 << 14)
    filed = scratch(record(placement="i4", next="i4"), 1 << 16)
    filed_under = scratch(np.int32, 1 << 10)
    # Scratch space for one cell.
    partials = scratch(PARTIAL, 1 << 14)
    best = scratch(np.float32, fill=-math.inf)  # per label: its best inside score so far
    cell_labels = scratch(np.int32, 1 << 10)  # the labels whose `best` is set
    # A label that binarization made is dropped unless its inside score plus its outside estimate
    # reaches this.
    virtual_floor: float
    heap = part(Heap)  # sorts the rare labels

    largest_vector = MAX_VECTOR_BYTES
