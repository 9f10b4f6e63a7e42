"""The bilingual chart: the source's forest, intersected with the target.

An *item* is a node of the forest on a span of the target. An *arc* builds one: it is a row of
`arcs` with the item's next arc, a fit, and an item per slot. An arc without a fit passes on one
item. Items come after those that they are built from.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.bilingual.fits import MASK_BITS, Fits, spells
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, clear, find, mixed
from scfgjit.core.lowering import scramble
from scfgjit.core.structs import NONE, Struct, record, vector
from scfgjit.search.forest import Forest
from scfgjit.search.pace import spend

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
    fits: Fits
    copies = vector(np.int32, 1 << 10)  # per source position: the word that passing through writes
    beam: int  # target spans per node; 0 is all
    threshold: float  # on an arc's merit, below the best of its node
    max_chain: int

    items = vector(ITEM, 1 << 16)
    arcs = vector(np.int32, 1 << 20)
    nodes = vector(_NODE, 1 << 12)
    entries = vector(_ENTRY, 1 << 16)
    by_start = vector(np.int32, 1 << 16)  # per node and start: its first entry

    # Scratch space for one cell.
    cursors = vector(_CURSOR, 1 << 10)  # per slot
    fresh = vector(np.int32, 1 << 16)  # per node and target span: its item, or NONE
    blocks: int
    kept = vector(np.int32, 1 << 12)
    layer: KeyTable
    heap: Heap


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
def _raise_merit(chart: Chart, item: int, score: float) -> None:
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
def _fresh_item(chart: Chart, node: int, start: int, end: int) -> int:
    if chart.nodes[node].block == NONE:
        _give_block(chart, node)
    place = _place_of(chart, node, start, end)
    if chart.fresh[place] == NONE:
        chart.fresh[place] = new_item(chart, node, start, end)
    return chart.fresh[place]


@kernel
def _forget_fresh(chart: Chart, first_item: int) -> None:
    for number in range(first_item, len(chart.items)):
        item = chart.items[number]
        chart.fresh[_place_of(chart, item.node, item.start, item.end)] = NONE


@inline
def _room_for(chart: Chart, fit_number: int, children: int, merit: float) -> float:
    """How far the fit's children may fall short of their nodes' best; below 0 if it is hopeless."""
    fit = chart.fits.fits[fit_number]
    room = fit.merit + merit + chart.threshold
    if not room >= 0:
        return -1.0
    for at in range(fit.rank):
        slot = chart.fits.slots[fit.slots + at]
        node = chart.forest.children[children + slot.child]
        if slot.starts & chart.nodes[node].starts == 0 or slot.ends & chart.nodes[node].ends == 0:
            return -1.0
        chart.cursors[at].node = node
    return room


@inline
def _point(
    chart: Chart, depth: int, first_start: int, last_start: int, score: float, room: float
) -> None:
    cursor = chart.cursors[depth]
    row = chart.nodes[cursor.node].by_start
    cursor.entry, cursor.stop = (
        chart.by_start[row + first_start],
        chart.by_start[row + last_start + 1],
    )
    cursor.score, cursor.room = score, room - chart.nodes[cursor.node].merit
    spend(chart.forest.matcher.pace, cursor.stop - cursor.entry)


@kernel
def _fill_slots(chart: Chart, fit_number: int, node: int, room: float) -> None:
    """Try each row of entries that leaves just the rule's words between them."""
    fits = chart.fits
    fit, is_long = fits.fits[fit_number], len(fits.target) >= MASK_BITS
    _point(chart, 0, 0, len(fits.target), fit.score, room)
    depth = start = 0
    while depth >= 0:
        cursor, slot = chart.cursors[depth], fits.slots[fit.slots + depth]
        if cursor.entry == cursor.stop:
            depth -= 1
            continue
        entry = chart.entries[cursor.entry]
        cursor.entry += 1
        if cursor.room + entry.merit < 0:
            continue
        if slot.starts >> (entry.start & 63) & slot.ends >> (entry.end & 63) & 1 == 0:
            continue
        if depth == 0:
            start = entry.start - fit.lead
        if is_long and not (
            spells(fits, slot.symbols, slot.tail, entry.end, NONE)
            and (depth > 0 or spells(fits, fit.symbols, fit.lead, start, NONE))
        ):
            continue
        cursor.item = entry.item
        end, score = entry.end + slot.tail, cursor.score + entry.best
        if depth + 1 < fit.rank:
            depth += 1
            _point(chart, depth, end, end, score, cursor.room + entry.merit)
        else:
            item = _fresh_item(chart, node, start, end)
            _raise_merit(chart, item, score)
            children = add_arc(chart, item, fit_number, fit.rank, score)
            for at in range(fit.rank):
                chart.arcs[children + at] = chart.cursors[at].item


@inline
def _node_with(forest: Forest, first_node: int, end_node: int, label: int) -> int:
    while end_node - first_node > 1:
        middle = (first_node + end_node) >> 1
        if forest.node_label[middle] <= label:
            first_node = middle
        else:
            end_node = middle
    return first_node


@kernel
def _apply_edges(chart: Chart, cell_number: int) -> None:
    forest, fits = chart.forest, chart.fits
    cell = forest.cells[cell_number]
    for at in range(cell.first_edge, cell.first_unary):
        edge, bundle = forest.edges[at], fits.of_edge[at]
        merit = 0.0
        for gap in range(edge.rank):
            merit += chart.nodes[forest.children[edge.children + gap]].merit
        if merit == -math.inf:
            continue
        node = _node_with(forest, cell.first_node, cell.end_node, edge.label)
        chart.cursors.resize(edge.rank)
        spend(forest.matcher.pace, fits.ends[bundle + 1] - fits.ends[bundle])
        for number in range(fits.ends[bundle], fits.ends[bundle + 1]):
            fit = fits.fits[number]
            if fit.rank == 0:
                for start in range(len(fits.target) + 1):
                    if spells(fits, fit.symbols, fit.lead, start, chart.copies[cell.start]):
                        item = _fresh_item(chart, node, start, start + fit.lead)
                        _raise_merit(chart, item, fit.score)
                        add_arc(chart, item, number, 0, fit.score)
            else:
                room = _room_for(chart, number, edge.children, merit - chart.nodes[node].merit)
                if room >= 0:
                    _fill_slots(chart, number, node, room)


@kernel
def _keep_best(chart: Chart, cell_number: int, first_item: int) -> None:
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


@inline
def _has_visited(chart: Chart, item: int, node: int) -> bool:
    while item != NONE and chart.items[item].node != node:
        item = chart.items[item].below
    return item != NONE


@kernel
def _apply_unary_fit(chart: Chart, number: int, node: int, below: int, is_cyclic: int) -> None:
    fits = chart.fits
    fit, child = fits.fits[number], chart.items[below]
    slot, start = fits.slots[fit.slots], child.start - fit.lead
    if not spells(fits, fit.symbols, fit.lead, start, NONE):
        return
    if not spells(fits, slot.symbols, slot.tail, child.end, NONE):
        return
    visited = 0
    if is_cyclic and fit.lead + slot.tail == 0:
        if _has_visited(chart, below, node):
            return
        visited = child.visited ^ scramble(child.node + 1)
    key = mixed(mixed(mixed(visited, node), start), child.end + slot.tail)
    known = find(chart.layer, key)
    if known == NONE:
        known = add(chart.layer, key)
        created = chart.items[new_item(chart, node, start, child.end + slot.tail)]
        created.visited, created.below = visited, below if visited else NONE
    item = len(chart.items) - len(chart.layer.keys) + known
    _raise_merit(chart, item, fit.score + child.best)
    chart.arcs[add_arc(chart, item, number, 1, fit.score + child.best)] = below


@kernel
def _add_layer(chart: Chart, cell_number: int, first_kept: int, only_glue: bool) -> None:
    """Put one more unary rule on the items from `first_kept` on, as the decoder would."""
    forest, fits = chart.forest, chart.fits
    cell = forest.cells[cell_number]
    clear(chart.layer)
    for at in range(cell.first_unary, cell.end_edge):
        edge, known = forest.edges[at], fits.of_edge[at]
        bundle, child = forest.costs.bundles[edge.bundle], forest.children[edge.children]
        node = _node_with(forest, cell.first_node, cell.end_node, edge.label)
        spend(forest.matcher.pace, len(chart.kept) - first_kept)
        if fits.ends[known] == fits.ends[known + 1] or (only_glue and not bundle.is_glue):
            continue
        for place in range(first_kept, len(chart.kept)):
            item = chart.items[chart.kept[place]]
            if item.node != child:
                continue
            for number in range(fits.ends[known], fits.ends[known + 1]):
                slot = fits.slots[fits.fits[number].slots]
                if slot.starts >> (item.start & 63) & slot.ends >> (item.end & 63) & 1:
                    _apply_unary_fit(chart, number, node, chart.kept[place], bundle.is_cyclic)


@kernel
def _apply_unary_edges(chart: Chart, cell_number: int) -> None:
    first_kept, plain = 0, len(chart.kept)
    for depth in range(chart.max_chain + 1):
        first_item, end_kept = len(chart.items), len(chart.kept)
        if first_kept < end_kept:
            _add_layer(chart, cell_number, first_kept, depth == chart.max_chain)
            _keep_best(chart, cell_number, first_item)
        first_kept = end_kept
    if len(chart.kept) == plain:
        return
    first_item = len(chart.items)
    for at in range(len(chart.kept)):
        layered = chart.items[chart.kept[at]]
        merged = _fresh_item(chart, layered.node, layered.start, layered.end)
        chart.arcs[add_arc(chart, merged, NONE, 1, layered.best)] = chart.kept[at]
    _forget_fresh(chart, first_item)
    chart.kept.resize(0)
    _keep_best(chart, cell_number, first_item)


@kernel
def _list_entries(chart: Chart) -> None:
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


@kernel
def fill_chart(chart: Chart) -> None:
    forest = chart.forest
    chart.items.resize(0)
    chart.arcs.resize(0)
    chart.entries.resize(0)
    chart.by_start.resize(0)
    chart.fresh.resize(0)
    chart.nodes.resize(len(forest.node_label))
    for number in range(len(forest.cells)):
        cell, first_item = forest.cells[number], len(chart.items)
        for at in range(cell.first_node, cell.end_node):
            node = chart.nodes[at]
            node.starts = node.ends = 0
            node.cell, node.block, node.merit = number, NONE, -math.inf
        chart.blocks = 0
        _apply_edges(chart, number)
        _forget_fresh(chart, first_item)
        chart.kept.resize(0)
        _keep_best(chart, number, first_item)
        if cell.first_unary < cell.end_edge:
            _apply_unary_edges(chart, number)
        _list_entries(chart)
