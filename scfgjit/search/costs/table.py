"""The cost table: one thread's copy, ready for search, of the parts of a grammar that it has met.

A pattern is *opened* at its first match: it gets a trie of preconditions, one level per gap,
whose leaves own bundles. So neither a start nor a change of weights costs a pass over all
rules. What the table holds already changes no result. Scores are minus the paper's costs.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, scratch, vector
from scfgjit.grammar.trie import RARE, Grammar, outlook_of
from scfgjit.grammar.varints import get_float, get_number
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import Ranker
from scfgjit.search.costs.weighing import Weighing, Weights

# A node owns `count` children from `first` on, in the order of their labels, which the bit set
# `labels` sums up. At a leaf, they are bundles.
PRECONDITION = record(labels="i8", first="i4", count="i4")
BUNDLE = record(
    estimate="f4",  # its best choice's score, or -inf if the limits leave it none
    outlook="f4",  # its label's outside estimate, or inf if the label is not virtual
    label="i4",
    rules="u4",  # where the listing has their numbers
    count="i4",  # of its choices
    table="i2",
    is_glue="u1",  # a unary glue rule does not count towards the length of a chain
    is_cyclic="u1",  # a unary rule that may lie on a cycle
)

_CYCLE_COST = 1e-4


class ThreadListings(Struct):
    """The listings that one thread has made itself.

    They are those of overlays, and those that stand in for the grammar's if the grammar was
    ranked under other weights or limits.
    """

    ranker = part(Ranker)
    patterns = part(KeyTable)
    starts = growing(np.int64, 1 << 16)


class CostTable(Struct):
    grammar: Grammar
    thread_listings: ThreadListings
    weights: Weights
    opened = part(KeyTable)  # patterns
    roots = growing(np.int32, 1 << 16)  # of their preconditions
    preconditions = growing(PRECONDITION, 1 << 18)
    precondition_label = growing(np.int32, 1 << 18)
    bundles = growing(BUNDLE, 1 << 18)
    in_cycle = vector(np.uint8)  # that of `weights`, unless an overlay adds to the cycles
    has_gainful_cycle: int  # some unary rule on a cycle has a negative cost

    gaps = scratch(np.int32, 1 << 10)  # per bundle of the pattern that is being opened

    @staticmethod
    def of(weights: Weights, lms: LanguageModels) -> CostTable:
        weighing = Weighing(weights=weights, scorer=Scorer.of(lms))
        own = ThreadListings(ranker=Ranker(weighing=weighing))
        return CostTable(
            grammar=weights.grammar,
            thread_listings=own,
            weights=weights,
            in_cycle=weights.in_cycle.array,
        )


@inline
def listings_of(costs: CostTable, table: int) -> Vector:
    """Return the vector that holds the listings of a table's patterns."""
    if costs.weights.is_ranked and table != costs.weights.overlay_table:
        return costs.grammar.listings
    return costs.thread_listings.ranker.listings


@inline
def _in_cycle(costs: CostTable, label: int) -> bool:
    return label < len(costs.in_cycle) and costs.in_cycle[label] != 0


@inline
def _add_bundles(costs: CostTable, at: int, table: int, is_unary: bool) -> int:
    """Those of the listing that starts there. Return its rank."""
    listings, weights = listings_of(costs, table), costs.weights
    rank, at = get_number(listings, at)
    count, at = get_number(listings, at)
    costs.gaps.resize(0)
    for _ in range(count):
        label = 0
        for _ in range(rank):
            label, at = get_number(listings, at)
            costs.gaps.append(label)
        bundle = costs.bundles.new()
        bundle.label, at = get_number(listings, at)
        bundle.count, at = get_number(listings, at)
        bundle.estimate = get_float(listings, at) if bundle.count else -math.inf
        size, at = get_number(listings, at + 4 * (bundle.count > 0))
        bundle.rules, at = at, at + size
        bundle.outlook = outlook_of(costs.grammar, bundle.label)
        bundle.table, bundle.is_glue = table, 1 - weights.tables[table].is_ordinary
        bundle.is_cyclic = 0
        if is_unary and bundle.count and _in_cycle(costs, label) and _in_cycle(costs, bundle.label):
            # With every cycle at a loss, the estimates of the first pass converge.
            costs.has_gainful_cycle |= bundle.estimate > 0
            bundle.is_cyclic, bundle.estimate = 1, min(bundle.estimate, -_CYCLE_COST)
    return rank


@inline
def _add_precondition(costs: CostTable, label: int, first_bundle: int, count: int) -> None:
    node = costs.preconditions.new()
    node.labels, node.first, node.count = 0, first_bundle, count
    costs.precondition_label.append(label)


@kernel
def _open(costs: CostTable, pattern: int, table: int, is_unary: bool) -> int:
    nodes = costs.preconditions
    first_bundle = len(costs.bundles)
    if table == costs.weights.overlay_table:
        start = ~pattern  # see `pattern_id` in parsing/placements.py
    elif costs.weights.is_ranked:
        start = costs.grammar.patterns[pattern].listing
    else:
        start = costs.thread_listings.starts[find(costs.thread_listings.patterns, pattern)]
    rank, level = _add_bundles(costs, start, table, is_unary), len(nodes)
    costs.roots.append(level)
    # A node starts as a leaf, and hands its bundles down to its children.
    _add_precondition(costs, NONE, first_bundle, len(costs.bundles) - first_bundle)
    for gap in range(rank):
        level_end = len(nodes)
        for number in range(level, level_end):
            node, first_child, last = nodes[number], len(nodes), NONE
            for bundle in range(node.first, node.first + node.count):
                label = costs.gaps[(bundle - first_bundle) * rank + gap]
                if label != last:
                    _add_precondition(costs, label, bundle, 0)
                    node.labels |= 1 << min(label, RARE)
                nodes[len(nodes) - 1].count += 1
                last = label
            node.first, node.count = first_child, len(nodes) - first_child
        level = level_end
    return add(costs.opened, pattern)


@inline
def known_root(costs: CostTable, pattern: int) -> int:
    known = find(costs.opened, pattern)
    return NONE if known == NONE else costs.roots[known]


@kernel
def preconditions_of(costs: CostTable, pattern: int, table: int, is_unary: bool) -> int:
    """The root of a pattern that has rules."""
    root = known_root(costs, pattern)
    return costs.roots[_open(costs, pattern, table, is_unary)] if root == NONE else root
