"""The forest: every application context of a sentence, scored without carries.

A *cell* is a span, a *node* a span with a postcondition, and an *edge* a bundle of rules in
one application context. A node's `inside` is its best estimate. Every cell comes after those
inside it.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap
from scfgjit.core.structs import Struct, part, record, scratch, vector
from scfgjit.grammar.trie import RARE
from scfgjit.search.budget import LARGEST_ARENA
from scfgjit.search.costs.table import CostTable
from scfgjit.search.parsing.placements import Matcher
from scfgjit.search.pass_through import PassThroughWords

COMMON = (1 << RARE) - 1

# A cell's nodes are in the order of their labels; its unary edges come last.
CELL = record(
    labels="i8", start="i4", end="i4", first_node="i4", end_node="i4",
    first_edge="i4", first_unary="i4", end_edge="i4",
)  # fmt: skip
EDGE = record(
    inside="f4", label="i4", bundle="i4", rank="i4",
    children="i4",  # where its `rank` nodes are in `children`; with no gaps, its first position
    match="i4",  # that of its placement
)  # fmt: skip
# The first gaps of a placement, filled with nodes; the last is `node`, which ends at `end`.
PARTIAL = record(inside="f4", precondition="i4", previous="i4", node="i4", end="i4")
# A placement's preconditions. It is *plain* if it has one bundle, with one or two gaps that are
# apart and have common labels. A span then has one context, and the rest is all that it needs:
# the places of the gaps' cells in `cell_at`, less what the span's start or end adds to them.
OPENED = record(
    root="i4", bundle="i4", estimate="f4", label="i4", first_cell="i4", last_cell="i4", match="i4",
    rank="u1", first_label="u1", last_label="u1", starts_open="u1", ends_open="u1",
)  # fmt: skip


class Forest(Struct):
    matcher = part(Matcher)
    costs = part(CostTable)
    pass_through = vector(np.int32, 1 << 10)  # per position: a table of such rules, or NONE
    copies: PassThroughWords
    always_pass_through: int
    goal_label: int  # NONE is any
    system_table: int
    threshold: float  # edges this far below their node's best are not kept
    contexts: int  # labelled ones, for the record

    opened = scratch(OPENED, 1 << 16)  # per placement
    unary_roots = scratch(np.int32, 1 << 4)
    has_rule = scratch(np.uint8, 1 << 10)  # per position of a lattice: some rule has it alone
    system_bundles = scratch(np.int32, 1 << 4)  # per rule of that table
    cell_at = scratch(np.int32, 1 << 18)  # [start * (length + 1) + end], or NONE
    cells = scratch(CELL, 1 << 14)
    node_label = scratch(np.int32, 1 << 16)
    node_inside = scratch(np.float32, 1 << 16)
    edges = scratch(EDGE, 1 << 18)
    children = scratch(np.int32, 1 << 19)

    # Scratch space for one start, and for one cell.
    active = scratch(np.int32, 1 << 14)
    filed = scratch(record(placement="i4", next="i4"), 1 << 16)
    filed_under = scratch(np.int32, 1 << 10)
    partials = scratch(PARTIAL, 1 << 14)
    best = scratch(np.float32, fill=-math.inf)  # per label
    found = scratch(np.int32, 1 << 10)  # the labels whose `best` is set
    virtual_floor: float
    heap = part(Heap)

    largest_vector = LARGEST_ARENA
