"""Unary rules in the bilingual chart: in layers, under the decoder's limits on chains."""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import add, clear, find, mixed
from scfgjit.core.structs import NONE
from scfgjit.search.bilingual.chart import (
    Chart,
    add_arc,
    forget_fresh,
    fresh_item,
    keep_best,
    new_item,
    node_with,
    raise_merit,
)
from scfgjit.search.bilingual.fits import spells
from scfgjit.search.budget import spend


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
    raise_merit(chart, item, fit.score + child.best)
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
        node = node_with(forest, cell.first_node, cell.end_node, edge.label)
        spend(chart.pace, len(chart.kept) - first_kept)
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
def apply_unary_edges(chart: Chart, cell_number: int) -> None:
    first_kept, plain = 0, len(chart.kept)
    for depth in range(chart.max_chain + 1):
        first_item, end_kept = len(chart.items), len(chart.kept)
        if first_kept < end_kept:
            _add_layer(chart, cell_number, first_kept, depth == chart.max_chain)
            keep_best(chart, cell_number, first_item)
        first_kept = end_kept
    if len(chart.kept) == plain:
        return
    first_item = len(chart.items)
    for at in range(len(chart.kept)):
        layered = chart.items[chart.kept[at]]
        merged = fresh_item(chart, layered.node, layered.start, layered.end)
        chart.arcs[add_arc(chart, merged, NONE, 1, layered.best)] = chart.kept[at]
    forget_fresh(chart, first_item)
    chart.kept.resize(0)
    keep_best(chart, cell_number, first_item)
