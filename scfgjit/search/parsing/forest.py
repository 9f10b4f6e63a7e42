"""The forest of a sentence's parses, scored without LM states, and the first pass's workspace.

- A *cell* is a span of the input. Every cell comes after the cells inside it.
- A *node* is a span with a label.
- An *edge* builds a node, its *head*, from one child node per gap. It stands for a whole *bundle*:
  all rules with that labelled source side and that left-hand side, whatever their target sides.

An `inside` score is the Viterbi estimate of the best derivation below. It includes the LM score of
each rule's own words, but not of the n-grams that cross from one rule into another.

This is like cdec's forest before LM rescoring, but a long sentence has far too many edges to store.
So first_pass.py finds only the cells and the nodes. It keeps the *rows* of scores (rows.py) that it
worked with, and edges.py recovers from those the edges that a later stage asks for.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap
from scfgjit.core.jit import inline
from scfgjit.core.structs import NONE, Struct, growing, part, record, scratch
from scfgjit.grammar.trie import outside_estimate_of
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.costs.table import CostTable
from scfgjit.search.parsing.placements import Matcher
from scfgjit.search.parsing.rows import Rows
from scfgjit.search.pass_through import PassThroughWords

CELL = record(
    start="i4",
    end="i4",
    first_node="i4",  # its nodes are consecutive
    end_node="i4",
    # Its edges, with the unary ones last. The range is empty unless the cell is that of a goal or a
    # cover (cover.py), or `find_all_edges` has run.
    first_edge="i4",
    first_unary="i4",
    end_edge="i4",
)
EDGE = record(
    loss="f4",  # how far its inside score, with the best rule of its bundle, is below its head's
    head="i4",
    bundle="i4",  # in the cost table
    rank="i4",  # the number of gaps
    children="i4",  # where its nodes start in `Forest.children`; with no gaps, its last position
    match="i4",  # in a lattice, its last word's entry in `matcher.matches`; otherwise NONE
)


class Forest(Struct):
    """The cells and nodes of one input, and the edges that have been asked for."""

    matcher: Matcher
    costs: CostTable
    rows: Rows
    goal_label: int  # the start symbol; NONE allows any label
    threshold: float  # edges this far below their head's best are left out

    system_bundles = growing(np.int32, 1 << 4)  # per rule of the system table: its bundle
    # Per table with unary rules: the index of their pattern in `costs.opened`.
    unary_patterns = growing(np.int32, 1 << 4)
    cells = growing(CELL, 1 << 14)
    node_label = growing(np.int32, 1 << 16)  # per node
    node_inside = growing(np.float32, 1 << 16)
    edges = growing(EDGE, 1 << 17)
    children = growing(np.int32, 1 << 18)  # nodes, in one run per edge
    # Under a prefix (prefix/), an edge may stand for just one rule of its bundle, with a bonus
    # to its score. This has that rule's index in the bundle, or NONE, for each of the first edges.
    only_rules = growing(record(bonus="f8", index="i4"), 1 << 10)


class FirstPass(Struct):
    """The workspace of `build_forest`, which empties `forest` and fills it again."""

    forest = part(Forest, emptied=True)
    matcher = part(Matcher)
    costs = part(CostTable)
    rows = part(Rows)
    pass_through_words = part(PassThroughWords)
    always_pass_through: int  # whether words that have rules may pass through as well
    system_table: int  # the table of the decoder's own rules; see grammar/glue.py
    long_span_labels: float  # how many labels a long span keeps; see label_pruning.py
    has_dropped_labels: int  # whether that limit has dropped any

    opened = scratch(np.int32, 1 << 16)  # per placement: its pattern's index in `costs.opened`
    has_rule = scratch(np.uint8, 1 << 10)  # per lattice position: some rule translates it by itself
    best = scratch(np.float32, fill=-math.inf)  # per label: its best inside score in this cell
    node_starts = scratch(np.uint32, fill=0)  # per label: the `start_bit` of each of its nodes
    # Per start: the head of the list of placements that wait for a node to end there; see tails.py.
    deferred = scratch(np.int32, 1 << 10)
    cell_labels = scratch(np.int32, 1 << 10)  # the labels whose `best` is set
    heap = part(Heap)  # sorts those labels

    largest_vector = MAX_VECTOR_BYTES


@inline
def start_bit(start: int) -> int:
    """Return the bit that stands for a start in `FirstPass.node_starts`. Starts may share a bit."""
    return 1 << (start & 31)


@inline
def is_real(forest: Forest, label: int) -> bool:
    """Return whether a label is the grammar's, and not a *virtual* one made by binarization."""
    return outside_estimate_of(forest.costs.grammar, label) == math.inf


@inline
def whole_input_cell(forest: Forest) -> int:
    """Return the cell that covers the whole input, or NONE. Call this before a goal is added."""
    last = len(forest.cells) - 1
    if last == NONE or forest.cells[last].start > 0:
        return NONE
    return last if forest.cells[last].end == forest.matcher.arcs.last_node else NONE
