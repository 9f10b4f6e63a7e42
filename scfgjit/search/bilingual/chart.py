"""The bilingual chart: the source's forest, intersected with the target.

An *item* is a node of the forest on a span of the target. An *arc* builds one: it is a row of
`arcs` with the item's next arc, a fit, and an item per slot. An arc without a fit passes on one
item. Items come after those that they are built from.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.search.bilingual.fits import Fits
from scfgjit.search.budget import SearchBudget
from scfgjit.search.parsing.forest import Forest

NEXT_COLUMN, FIT_COLUMN, CHILDREN_COLUMN = range(3)

ITEM = record(
    best="f8", node="i4", start="i4", end="i4", arcs="i4", best_arc="i4",
    below="i4",  # the item under a unary rule that has no words and may lie on a cycle, or NONE
    visited="i8",  # a hash of the nodes of all such items
)  # fmt: skip
# The items that larger spans may use are listed per node, by their start.
_ENTRY = record(best="f8", merit="f4", item="i4", start="i2", end="i2")
_NODE = record(
    starts="i8", ends="i8",  # masks of its entries' borders
    merit="f8",  # the best of its items
    cell="i4", by_start="i4", kept="i4",
    block="i4",  # its part of `fresh`, or NONE
)  # fmt: skip
_CURSOR = record(score="f8", room="f8", node="i4", entry="i4", stop="i4", item="i4")


class Chart(Struct):
    forest: Forest
    pace = part(SearchBudget)
    fits = part(Fits)
    copies = vector(np.int32, 1 << 10)  # per source position: the word that passing through writes
    beam: int  # target spans per node; 0 is all
    threshold: float  # on an arc's merit, below the best of its node
    max_chain: int

    items = scratch(ITEM, 1 << 16)
    arcs = scratch(np.int32, 1 << 20)
    nodes = scratch(_NODE, 1 << 12)
    entries = scratch(_ENTRY, 1 << 16)
    by_start = scratch(np.int32, 1 << 16)  # per node and start: its first entry

    # Scratch space for one cell.
    cursors = scratch(_CURSOR, 1 << 10)  # per slot
    fresh = scratch(np.int32, 1 << 16)  # per node and target span: its item, or NONE
    blocks: int
    kept = scratch(np.int32, 1 << 12)
    layer = part(KeyTable, emptied=True)
    heap = part(Heap)


@inline
def new_item(chart: Chart, node: int, start: int, end: int) -> int:
    item = chart.items.new()
    item.best, item.node, item.start, item.end = -math.inf, node, start, end
    item.arcs = item.below = NONE
    item.visited = 0
    return len(chart.items) - 1


@inline
def add_arc(chart: Chart, number: int, fit: int, rank: int, score: float) -> int:
    """Returns where the arc's children go."""
    item, arc = chart.items[number], chart.arcs.grow(CHILDREN_COLUMN + rank)
    chart.arcs[arc + NEXT_COLUMN], chart.arcs[arc + FIT_COLUMN] = item.arcs, fit
    item.arcs = arc
    if score > item.best:
        item.best, item.best_arc = score, arc
    return arc + CHILDREN_COLUMN


@inline
def _merit_of(chart: Chart, item: int, score: float) -> float:
    """Spans of one node compete with credit for the target words that they cover."""
    hope = chart.fits.hope
    return score - hope[chart.items[item].end] + hope[chart.items[item].start]


@inline
def raise_merit(chart: Chart, item: int, score: float) -> None:
    node = chart.nodes[chart.items[item].node]
    node.merit = max(node.merit, _merit_of(chart, item, score))


@kernel
def _give_block(chart: Chart, node: int) -> None:
    size = (len(chart.fits.target) + 1) ** 2
    chart.nodes[node].block = chart.blocks * size
    chart.blocks += 1
    if len(chart.fresh) < chart.blocks * size:
        for at in range(chart.fresh.grow(size), len(chart.fresh)):
            chart.fresh[at] = NONE


@inline
def _place_of(chart: Chart, node: int, start: int, end: int) -> int:
    return chart.nodes[node].block + start * (len(chart.fits.target) + 1) + end


@inline
def fresh_item(chart: Chart, node: int, start: int, end: int) -> int:
    if chart.nodes[node].block == NONE:
        _give_block(chart, node)
    place = _place_of(chart, node, start, end)
    if chart.fresh[place] == NONE:
        chart.fresh[place] = new_item(chart, node, start, end)
    return chart.fresh[place]


@kernel
def forget_fresh(chart: Chart, first_item: int) -> None:
    for number in range(first_item, len(chart.items)):
        item = chart.items[number]
        chart.fresh[_place_of(chart, item.node, item.start, item.end)] = NONE


@inline
def node_with(forest: Forest, first_node: int, end_node: int, label: int) -> int:
    while end_node - first_node > 1:
        middle = (first_node + end_node) >> 1
        if forest.node_label[middle] <= label:
            first_node = middle
        else:
            end_node = middle
    return first_node


@kernel
def keep_best(chart: Chart, cell_number: int, first_item: int) -> None:
    """Add to `kept` each node's best items."""
    if chart.beam == 0:
        for number in range(first_item, len(chart.items)):
            chart.kept.append(number)
        return
    cell = chart.forest.cells[cell_number]
    for node in range(cell.first_node, cell.end_node):
        chart.nodes[node].kept = 0
    chart.heap.entries.resize(0)
    for number in range(first_item, len(chart.items)):
        merit = _merit_of(chart, number, chart.items[number].best)
        if merit >= chart.nodes[chart.items[number].node].merit - chart.threshold:
            push(chart.heap, merit, number)
    room = chart.beam * (cell.end_node - cell.first_node)
    while room and len(chart.heap.entries):
        number = pop(chart.heap)
        owner = chart.nodes[chart.items[number].node]
        if owner.kept < chart.beam:
            owner.kept += 1
            room -= 1
            chart.kept.append(number)


@kernel
def list_entries(chart: Chart) -> None:
    """A counting sort of the kept items, by node and start."""
    width, first_row = len(chart.fits.target) + 2, len(chart.by_start)
    for at in range(len(chart.kept)):
        item = chart.items[chart.kept[at]]
        node = chart.nodes[item.node]
        if node.starts == 0:
            node.by_start = chart.by_start.grow(width)
            for place in range(node.by_start, node.by_start + width):
                chart.by_start[place] = 0
        node.starts |= 1 << (item.start & 63)
        node.ends |= 1 << (item.end & 63)
        chart.by_start[node.by_start + item.start] += 1
    end = chart.entries.grow(len(chart.kept))
    for place in range(first_row, len(chart.by_start)):
        end += chart.by_start[place]
        chart.by_start[place] = end
    for at in range(len(chart.kept)):
        item = chart.items[chart.kept[at]]
        place = chart.nodes[item.node].by_start + item.start
        chart.by_start[place] -= 1
        entry = chart.entries[chart.by_start[place]]
        entry.merit = _merit_of(chart, chart.kept[at], item.best)
        entry.best, entry.item, entry.start, entry.end = (
            item.best,
            chart.kept[at],
            item.start,
            item.end,
        )
