"""The cost table: one thread's cache of the patterns that it has met, unpacked for the first pass.

A *pattern* is a source side with unlabelled gaps. It is *opened* at its first match: its *listing*,
the packed and sorted list of its rules (listings.py), is unpacked into a trie over the labels of
its gaps, the *preconditions*, with one level per gap. Each leaf owns *bundles*, the rules with
those preconditions and one left-hand side. For example, the pattern `_ de _` might have

    root -+- NP -+- NP: a bundle for NP, a bundle for S
          |      +- VP: a bundle for S
          +- PP --- NP: a bundle for NP

Since patterns are opened on demand, neither starting up nor changing the weights takes a pass over
all rules. Results do not depend on which patterns earlier sentences have opened. Despite its name,
the table holds scores, which are minus the costs of Hopkins & Langmead (2010).
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, scratch, vector
from scfgjit.grammar.trie import FIRST_RARE_LABEL, Grammar, outside_estimate_of
from scfgjit.grammar.varints import get_float, get_number
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import Ranker
from scfgjit.search.costs.weighing import Weighing, Weights

# A node of a trie of preconditions.
PRECONDITION = record(
    labels="i8",  # a bit set of its children's labels; those from FIRST_RARE_LABEL on share a bit
    first="i4",  # its first child, the others following by label; at a leaf, its first bundle
    count="i4",  # the number of its children, or at a leaf of its bundles
)
BUNDLE = record(
    estimate="f4",  # its best rule's score, or -inf if the limits leave it none
    outlook="f4",  # an outside estimate for a virtual label (one made by binarization), or else inf
    label="i4",  # the postcondition, or left-hand side
    rules="u4",  # where its rule numbers start in the listings
    count="i4",  # the number of its rules that the limits keep
    table="i2",
    is_glue="u1",  # a unary glue rule does not count towards the length of a chain
    is_cyclic="u1",  # a unary rule that may lie on a cycle
)

_CYCLE_COST = 1e-4  # the first pass scores a unary rule on a cycle at least this far below 0


class ThreadListings(Struct):
    """The listings that one thread has made itself.

    A thread makes listings for each *overlay*, a table of rules for one sentence. It also makes new
    ones for the model's patterns if those were sorted under other weights or limits, that is, if
    `Weights.is_ranked` is false.
    """

    ranker = part(Ranker)
    patterns = part(KeyTable)  # numbers the model's patterns that were listed again
    starts = growing(np.int64, 1 << 16)  # per such pattern: where its listing starts


class CostTable(Struct):
    """The patterns that one thread has opened, with their preconditions and bundles."""

    grammar: Grammar
    thread_listings: ThreadListings
    weights: Weights
    opened = part(KeyTable)  # numbers the opened patterns
    roots = growing(np.int32, 1 << 16)  # per opened pattern: the root of its trie
    preconditions = growing(PRECONDITION, 1 << 18)  # the nodes of all tries
    precondition_label = growing(np.int32, 1 << 18)  # per node: the label that leads to it
    bundles = growing(BUNDLE, 1 << 18)
    # Per label: whether unary rules may lead back to it. This is `weights.in_cycle`, unless an
    # overlay adds cycles.
    in_cycle = vector(np.uint8)
    has_gainful_cycle: int  # whether some unary rule on a cycle has a positive score

    # The preconditions of the pattern being opened: [its bundle's index * its gap count + gap].
    gaps = scratch(np.int32, 1 << 10)

    @staticmethod
    def of(weights: Weights, lms: LanguageModels) -> CostTable:
        """Return an empty cost table."""
        weighing = Weighing(weights=weights, scorer=Scorer.of(lms))
        thread_listings = ThreadListings(ranker=Ranker(weighing=weighing))
        return CostTable(
            grammar=weights.grammar,
            thread_listings=thread_listings,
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
    """Unpack the bundles of the listing that starts at `at`, and return the number of gaps.

    The bundles' preconditions are left in `costs.gaps`.
    """
    listings = listings_of(costs, table)
    weights = costs.weights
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
        size, at = get_number(listings, at + 4 * (bundle.count > 0))  # Step over that float.
        bundle.rules = at
        at += size
        bundle.outlook = outside_estimate_of(costs.grammar, bundle.label)
        bundle.table = table
        bundle.is_glue = 1 - weights.tables[table].is_ordinary
        bundle.is_cyclic = 0
        if is_unary and bundle.count and _in_cycle(costs, label) and _in_cycle(costs, bundle.label):
            # With every cycle at a loss, the estimates of the first pass converge.
            costs.has_gainful_cycle |= bundle.estimate > 0
            bundle.is_cyclic = 1
            bundle.estimate = min(bundle.estimate, -_CYCLE_COST)
    return rank


@inline
def _add_precondition(costs: CostTable, label: int, first_bundle: int, count: int) -> None:
    """Append a trie node, as a leaf that owns `count` bundles."""
    node = costs.preconditions.new()
    node.labels = 0
    node.first = first_bundle
    node.count = count
    costs.precondition_label.append(label)


@kernel
def _open_pattern(costs: CostTable, pattern: int, table: int, is_unary: bool) -> int:
    """Build a pattern's trie of preconditions, and return the pattern's index in `costs.roots`."""
    nodes = costs.preconditions
    first_bundle = len(costs.bundles)
    if table == costs.weights.overlay_table:
        start = ~pattern  # An overlay's pattern is known by ~(the start of its listing).
    elif costs.weights.is_ranked:
        start = costs.grammar.patterns[pattern].listing
    else:
        start = costs.thread_listings.starts[find(costs.thread_listings.patterns, pattern)]
    rank = _add_bundles(costs, start, table, is_unary)
    level = len(nodes)
    costs.roots.append(level)
    # The trie grows level by level. A node starts as a leaf, and hands its bundles down to its
    # children. The bundles are sorted by their preconditions, so each child gets a run of them.
    _add_precondition(costs, NONE, first_bundle, len(costs.bundles) - first_bundle)
    for gap in range(rank):
        level_end = len(nodes)
        for number in range(level, level_end):
            node = nodes[number]
            first_child = len(nodes)
            previous_label = NONE
            for bundle in range(node.first, node.first + node.count):
                label = costs.gaps[(bundle - first_bundle) * rank + gap]
                if label != previous_label:
                    _add_precondition(costs, label, bundle, 0)
                    node.labels |= 1 << min(label, FIRST_RARE_LABEL)
                nodes[len(nodes) - 1].count += 1
                previous_label = label
            node.first = first_child
            node.count = len(nodes) - first_child
        level = level_end
    return add(costs.opened, pattern)


@inline
def known_root(costs: CostTable, pattern: int) -> int:
    """Return the root of a pattern's trie of preconditions, or NONE if it has not been opened."""
    index = find(costs.opened, pattern)
    return NONE if index == NONE else costs.roots[index]


@kernel
def preconditions_of(costs: CostTable, pattern: int, table: int, is_unary: bool) -> int:
    """Return the root of a pattern's trie of preconditions, after opening the pattern if need be.

    The pattern must have rules.
    """
    root = known_root(costs, pattern)
    return costs.roots[_open_pattern(costs, pattern, table, is_unary)] if root == NONE else root
