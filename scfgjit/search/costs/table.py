"""The cost table: one thread's cache of the patterns that it has met, unpacked for the first pass.

A *pattern* is a source side with unlabelled gaps. It is *opened* at its first match: its *listing*,
the packed and sorted list of its rules (listings.py), is unpacked into *bundles*. A bundle is the
rules with one label on each gap and one left-hand side.

Since patterns are opened on demand, neither starting up nor changing the weights takes a pass over
all rules. Results do not depend on which patterns earlier sentences have opened. Despite its name,
the table holds scores, which are minus the costs of Hopkins & Langmead (2010).
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, vector
from scfgjit.grammar.trie import Grammar
from scfgjit.grammar.varints import get_float, get_number
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import Ranker
from scfgjit.search.costs.sequences import Sequences
from scfgjit.search.costs.weighing import Weighing, Weights

OPENED = record(first="i4", end="i4")  # a pattern's bundles, sorted by the label of the first gap
BUNDLE = record(
    estimate="f4",  # its best rule's score, or -inf if the limits leave it none
    label="i4",  # the postcondition, or left-hand side
    rules="u4",  # where its rule numbers start in the listings
    count="i4",  # the number of its rules that the limits keep
    gaps="u4",  # where the labels of its gaps start in the listings
    first_label="i4",  # of its first gap, or NONE
    next_label="i4",  # of the first gap after the leading ones, or NONE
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
    """The patterns that one thread has opened, with their bundles."""

    grammar: Grammar
    thread_listings: ThreadListings
    weights: Weights
    pattern_index = part(KeyTable)  # numbers the opened patterns
    opened = growing(OPENED, 1 << 16)
    bundles = growing(BUNDLE, 1 << 18)
    sequences = part(Sequences)  # the bundles' labels, as the first pass shares them
    # Per label: whether unary rules may lead back to it. This is `weights.in_cycle`, unless an
    # overlay adds cycles.
    in_cycle = vector(np.uint8)
    # If a goal label is required, the rules `<s> GOAL </s>` of this table serve only that label.
    frame_table: int
    framed_label: int
    has_gainful_cycle: int  # whether some unary rule on a cycle has a positive score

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
            frame_table=NONE,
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
def _add_bundles(costs: CostTable, at: int, table: int, leading: int, is_unary: bool) -> None:
    """Unpack the bundles of the listing that starts at `at`."""
    listings = listings_of(costs, table)
    weights = costs.weights
    rank, at = get_number(listings, at)
    count, at = get_number(listings, at)
    for _ in range(count):
        bundle = costs.bundles.new()
        bundle.gaps = at
        bundle.first_label = bundle.next_label = NONE
        for gap in range(rank):
            label, at = get_number(listings, at)
            if gap == 0:
                bundle.first_label = label
            if gap == leading:
                bundle.next_label = label
        label = bundle.first_label
        bundle.label, at = get_number(listings, at)
        bundle.count, at = get_number(listings, at)
        bundle.estimate = get_float(listings, at) if bundle.count else -math.inf
        size, at = get_number(listings, at + 4 * (bundle.count > 0))  # Step over that float.
        if table == costs.frame_table and label != costs.framed_label:
            bundle.estimate = -math.inf
        bundle.rules = at
        at += size
        bundle.table = table
        bundle.is_glue = 1 - weights.tables[table].is_ordinary
        bundle.is_cyclic = 0
        if is_unary and bundle.count and _in_cycle(costs, label) and _in_cycle(costs, bundle.label):
            # With every cycle at a loss, the estimates of the first pass converge.
            costs.has_gainful_cycle |= bundle.estimate > 0
            bundle.is_cyclic = 1
            bundle.estimate = min(bundle.estimate, -_CYCLE_COST)


@kernel
def open_pattern(costs: CostTable, pattern: int, table: int, leading: int, is_unary: bool) -> int:
    """Return a pattern's index in `costs.opened`, after unpacking its bundles if it is new.

    The pattern must have rules. `leading` is the number of its gaps before the first word, or 1 if
    it has no word.
    """
    index = find(costs.pattern_index, pattern)
    if index != NONE:
        return index
    if table == costs.weights.overlay_table:
        start = ~pattern  # An overlay's pattern is known by ~(the start of its listing).
    elif costs.weights.is_ranked:
        start = costs.grammar.patterns[pattern].listing
    else:
        start = costs.thread_listings.starts[find(costs.thread_listings.patterns, pattern)]
    opened = costs.opened.new()
    opened.first = len(costs.bundles)
    _add_bundles(costs, start, table, leading, is_unary)
    opened.end = len(costs.bundles)
    return add(costs.pattern_index, pattern)


@kernel
def _first_bundle_from(costs: CostTable, low: int, high: int, label: int) -> int:
    """Return the first of some bundles whose first gap has at least this label, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if costs.bundles[middle].first_label < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def bundles_starting_with(costs: CostTable, opened: int, label: int) -> tuple[int, int]:
    """Return the range of a pattern's bundles whose first gap has this label.

    `opened` is the pattern's index in `costs.opened`.
    """
    pattern = costs.opened[opened]
    first = _first_bundle_from(costs, pattern.first, pattern.end, label)
    return first, _first_bundle_from(costs, first, pattern.end, label + 1)
