"""Fills the bilingual chart: each edge of the forest with each fit of its bundle."""

from __future__ import annotations

import math

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE
from scfgjit.search.bilingual.chart import (
    Chart,
    add_arc,
    forget_fresh,
    fresh_item,
    keep_best,
    list_entries,
    node_with,
    raise_merit,
)
from scfgjit.search.bilingual.fits import MASK_BITS, spells
from scfgjit.search.bilingual.unary import apply_unary_edges
from scfgjit.search.budget import spend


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
    spend(chart.pace, cursor.stop - cursor.entry)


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
            item = fresh_item(chart, node, start, end)
            raise_merit(chart, item, score)
            children = add_arc(chart, item, fit_number, fit.rank, score)
            for at in range(fit.rank):
                chart.arcs[children + at] = chart.cursors[at].item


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
        node = node_with(forest, cell.first_node, cell.end_node, edge.label)
        chart.cursors.resize(edge.rank)
        spend(chart.pace, fits.ends[bundle + 1] - fits.ends[bundle])
        for number in range(fits.ends[bundle], fits.ends[bundle + 1]):
            fit = fits.fits[number]
            if fit.rank == 0:
                for start in range(len(fits.target) + 1):
                    if spells(fits, fit.symbols, fit.lead, start, chart.copies[cell.start]):
                        item = fresh_item(chart, node, start, start + fit.lead)
                        raise_merit(chart, item, fit.score)
                        add_arc(chart, item, number, 0, fit.score)
            else:
                room = _room_for(chart, number, edge.children, merit - chart.nodes[node].merit)
                if room >= 0:
                    _fill_slots(chart, number, node, room)


@kernel
def fill_chart(chart: Chart) -> None:
    forest = chart.forest
    chart.nodes.resize(len(forest.node_label))
    for number in range(len(forest.cells)):
        cell, first_item = forest.cells[number], len(chart.items)
        for at in range(cell.first_node, cell.end_node):
            node = chart.nodes[at]
            node.starts = node.ends = 0
            node.cell, node.block, node.merit = number, NONE, -math.inf
        chart.blocks = 0
        _apply_edges(chart, number)
        forget_fresh(chart, first_item)
        chart.kept.resize(0)
        keep_best(chart, number, first_item)
        if cell.first_unary < cell.end_edge:
            apply_unary_edges(chart, number)
        list_entries(chart)
