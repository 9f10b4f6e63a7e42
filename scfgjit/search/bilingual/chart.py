"""The bilingual chart, which holds the intersection of the source forest with the target sentence.

The forest has a *cell* for each source span, and in it a *node* for each label. The chart is a
hypergraph that refines the forest:

- An *item* is a node together with a target span that the node's source span can translate to.
  Every item has a higher number than the items that it is built from.
- An *arc* is one way to build an item. It applies a *match*, a rule whose target words occur in the
  sentence (see `target_matcher.py`), to one child item for each gap, in the order of the target
  side. An arc whose match is NONE passes on a single child unchanged.

`intersection.py` fills the chart one cell at a time. When a cell is done, `keep_best` prunes its
items and `index_survivors` sorts the rest by node and target start. Larger spans build only on
these *survivors*. Pruning compares *merits*: an item's score less the estimated score of
producing the target words that it covers. Otherwise the shortest target span would always win.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.search.bilingual.target_matcher import TargetMatcher
from scfgjit.search.budget import SearchBudget
from scfgjit.search.parsing.forest import Forest

# An arc is a row of `Chart.arcs`, and is known by the offset of that row. The row has the next arc
# of the same item or NONE, then the number of the match or NONE, and then the child items.
NEXT_COLUMN, MATCH_COLUMN, CHILDREN_COLUMN = range(3)

_ITEM = record(
    best="f8",  # the score of its best derivation
    node="i4",
    start="i4",  # its target span
    end="i4",
    first_arc="i4",  # the head of the linked list of its arcs, or NONE
    best_arc="i4",
    # The last two fields guard against cycles of unary rules without target words; see unary.py.
    chain_child="i4",  # if such a rule built this item, its child item; otherwise NONE
    # A hash of the nodes down that chain, or 0. Items are merged only if their hashes are equal,
    # since the nodes that a chain has visited decide which rules may still go on top of it.
    chain_hash="i8",
)
# A copy of what the innermost loop needs of a surviving item, so that it reads memory in order.
_SURVIVOR = record(best="f8", merit="f4", item="i4", start="i2", end="i2")
_NODE = record(
    start_mask="i8",  # a bit set of the target positions where its survivors start, modulo 64
    end_mask="i8",  # likewise for where they end; both are 0 if it has no survivors
    merit="f8",  # the best merit of its items
    cell="i4",
    index_row="i4",  # where its row of `survivor_index` starts, if it has survivors
    kept_count="i4",  # the number of its items that `keep_best` has kept so far
    span_table="i4",  # where its table in `span_items` starts, or NONE
)
# The state of one gap while `intersection.py` tries all the ways to fill a match's gaps.
_CURSOR = record(
    score="f8",  # of the match and the children in the earlier gaps
    slack="f8",  # minus the lowest merit that a survivor may have and stay within the threshold
    node="i4",  # the node that fills the gap on the source side
    next_survivor="i4",  # the survivors still to try are from here up to `end_survivor`
    end_survivor="i4",
    item="i4",  # the child that is in the gap at present
)


class Chart(Struct):
    """The bilingual chart of one sentence pair, with its inputs and its working memory."""

    forest: Forest
    budget = part(SearchBudget)
    target_matcher = part(TargetMatcher)  # the target sentence, and the rules that match it
    copied_words = vector(np.int32, 1 << 10)  # per source position, its word as copied output
    beam: int  # the most target spans per node; 0 turns off all pruning, the threshold too
    threshold: float  # how far a merit may be below the best of its node
    max_unary_chain: int

    items = scratch(_ITEM, 1 << 16)
    arcs = scratch(np.int32, 1 << 20)
    nodes = scratch(_NODE, 1 << 12)  # per node of the forest
    survivors = scratch(_SURVIVOR, 1 << 16)  # sorted by node, then by target start
    # [a node's `index_row` + position]: its first survivor that starts at that position or later
    survivor_index = scratch(np.int32, 1 << 16)

    # Working memory for the current cell.
    cursors = scratch(_CURSOR, 1 << 10)  # per gap of the current match
    span_items = scratch(np.int32, 1 << 16)  # per node, a table from target spans to items or NONE
    span_table_count: int  # of the tables in use
    kept = scratch(np.int32, 1 << 12)  # the items that pruning has left
    unary_layer = part(KeyTable, emptied=True)  # numbers the items of one round of unary rules
    heap = part(Heap)


@inline
def new_item(chart: Chart, node: int, start: int, end: int) -> int:
    """Add an item without arcs, and return its number."""
    item = chart.items.new()
    item.best = -math.inf
    item.node, item.start, item.end = node, start, end
    item.first_arc = item.chain_child = NONE
    item.chain_hash = 0
    return len(chart.items) - 1


@inline
def add_arc(chart: Chart, item_number: int, match: int, rank: int, score: float) -> int:
    """Add an arc to an item, and return where in `arcs` the caller must put its `rank` children.

    `rank` is the number of gaps, and `score` is the score of the best derivation through the arc.
    """
    item = chart.items[item_number]
    arc = chart.arcs.grow(CHILDREN_COLUMN + rank)
    chart.arcs[arc + NEXT_COLUMN] = item.first_arc
    chart.arcs[arc + MATCH_COLUMN] = match
    item.first_arc = arc
    if score > item.best:
        item.best, item.best_arc = score, arc
    return arc + CHILDREN_COLUMN


@inline
def _merit_of(chart: Chart, item: int, score: float) -> float:
    """Return `score` less the estimates of the target words that the item covers."""
    estimates = chart.target_matcher.estimates  # running sums over the target positions
    return score - estimates[chart.items[item].end] + estimates[chart.items[item].start]


@inline
def update_node_merit(chart: Chart, item: int, score: float) -> None:
    """Raise the best merit of an item's node, if a derivation of the item with `score` beats it."""
    node = chart.nodes[chart.items[item].node]
    node.merit = max(node.merit, _merit_of(chart, item, score))


@kernel
def _assign_span_table(chart: Chart, node: int) -> None:
    """Give a node the next unused table of `span_items`. An unused table holds only NONE."""
    size = (len(chart.target_matcher.target) + 1) ** 2  # every pair of a start and an end
    chart.nodes[node].span_table = chart.span_table_count * size
    chart.span_table_count += 1
    if len(chart.span_items) < chart.span_table_count * size:
        first_new = chart.span_items.grow(size)
        for at in range(first_new, len(chart.span_items)):
            chart.span_items[at] = NONE


@inline
def _span_index(chart: Chart, node: int, start: int, end: int) -> int:
    return chart.nodes[node].span_table + start * (len(chart.target_matcher.target) + 1) + end


@inline
def find_or_add_item(chart: Chart, node: int, start: int, end: int) -> int:
    """Return the item for a node of the current cell and a target span, adding it if it is new."""
    if chart.nodes[node].span_table == NONE:
        _assign_span_table(chart, node)
    index = _span_index(chart, node, start, end)
    if chart.span_items[index] == NONE:
        chart.span_items[index] = new_item(chart, node, start, end)
    return chart.span_items[index]


@kernel
def clear_span_tables(chart: Chart, first_item: int) -> None:
    """Remove the items from `first_item` on from `span_items`, so that its tables can be reused."""
    for number in range(first_item, len(chart.items)):
        item = chart.items[number]
        chart.span_items[_span_index(chart, item.node, item.start, item.end)] = NONE


@kernel
def keep_best(chart: Chart, cell_number: int, first_item: int) -> None:
    """Append to `kept` the items from `first_item` on that the beam and the threshold allow."""
    if chart.beam == 0:
        for item in range(first_item, len(chart.items)):
            chart.kept.append(item)
        return
    cell = chart.forest.cells[cell_number]
    for node_number in range(cell.first_node, cell.end_node):
        chart.nodes[node_number].kept_count = 0
    chart.heap.entries.resize(0)
    for item in range(first_item, len(chart.items)):
        merit = _merit_of(chart, item, chart.items[item].best)
        if merit >= chart.nodes[chart.items[item].node].merit - chart.threshold:
            push(chart.heap, merit, item)
    places_left = chart.beam * (cell.end_node - cell.first_node)
    while places_left and len(chart.heap.entries):
        item = pop(chart.heap)
        node = chart.nodes[chart.items[item].node]
        if node.kept_count < chart.beam:
            node.kept_count += 1
            places_left -= 1
            chart.kept.append(item)


@kernel
def index_survivors(chart: Chart) -> None:
    """Append the kept items to `survivors`, by a counting sort on their nodes and target starts."""
    # A node's row has a bucket for every possible start, and one more to end the row.
    row_length = len(chart.target_matcher.target) + 2
    first_row = len(chart.survivor_index)

    # Count the items of each node and start.
    for at in range(len(chart.kept)):
        item = chart.items[chart.kept[at]]
        node = chart.nodes[item.node]
        if node.start_mask == 0:  # This is the node's first survivor.
            node.index_row = chart.survivor_index.grow(row_length)
            for bucket in range(node.index_row, node.index_row + row_length):
                chart.survivor_index[bucket] = 0
        node.start_mask |= 1 << (item.start & 63)
        node.end_mask |= 1 << (item.end & 63)
        chart.survivor_index[node.index_row + item.start] += 1

    # Turn each count into the end of its bucket.
    bucket_end = chart.survivors.grow(len(chart.kept))
    for bucket in range(first_row, len(chart.survivor_index)):
        bucket_end += chart.survivor_index[bucket]
        chart.survivor_index[bucket] = bucket_end

    # Fill each bucket from its end, which leaves the index pointing at its start.
    for at in range(len(chart.kept)):
        item = chart.items[chart.kept[at]]
        bucket = chart.nodes[item.node].index_row + item.start
        chart.survivor_index[bucket] -= 1
        survivor = chart.survivors[chart.survivor_index[bucket]]
        survivor.item = chart.kept[at]
        survivor.best = item.best
        survivor.merit = _merit_of(chart, chart.kept[at], item.best)
        survivor.start, survivor.end = item.start, item.end
