"""The chart: items, which are nodes with a carry, and the arcs that build them.

An *application* is a row of `applications`: an edge, one of its bundle's choices, and an item
per gap. An *arc* is an application with its score. While a node is filled its items are
`fresh`; then they move to `items`, best first.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, clear, find
from scfgjit.core.structs import NONE, Struct, part, record, scratch

EDGE_COLUMN, CHOICE_COLUMN, CHILDREN_COLUMN = range(3)

ITEM = record(
    score="f8",
    drop="f4",  # to the node's next item; infinite at the last
    arcs="i4",  # a list of all its arcs, if they are kept
)
ARC = record(score="f8", application="i4", next="i4")
FRESH = record(score="f8", application="i4", arcs="i4")


class Chart(Struct):
    lm_count: int
    keep_arcs: int  # losers of recombination are needed for k-best lists
    applications = scratch(np.int32, 1 << 20)
    arcs = scratch(ARC, 1 << 18)
    items = scratch(ITEM, 1 << 18)
    item_application = scratch(np.int32, 1 << 18)  # its best
    item_carries = scratch(np.int64, 1 << 18)  # [item * lm_count + model]

    carries = scratch(np.int64, fill=0)  # per model: those of the application being offered
    fresh = scratch(FRESH, 1 << 14)
    fresh_carries = scratch(np.int64, 1 << 14)
    fresh_keys = part(KeyTable, emptied=True)
    order = part(Heap)


@inline
def begin_node(chart: Chart) -> None:
    chart.fresh.resize(0)
    chart.fresh_carries.resize(0)
    clear(chart.fresh_keys)


@kernel
def offer(chart: Chart, application: int, score: float, key: int) -> None:
    """The chart update. Applications recombine if their carries and their `key`s are equal."""
    for model in range(chart.lm_count):
        key = multiply_add(scramble(key), 1, chart.carries[model])
    number = find(chart.fresh_keys, key)
    if number == NONE:
        number = add(chart.fresh_keys, key)
        created = chart.fresh.new()
        created.score = -math.inf
        created.arcs = NONE
        for model in range(chart.lm_count):
            chart.fresh_carries.append(chart.carries[model])
    item = chart.fresh[number]
    if chart.keep_arcs:
        arc = chart.arcs.new()
        arc.score = score
        arc.application = application
        arc.next = item.arcs
        item.arcs = len(chart.arcs) - 1
    if score > item.score:
        item.score = score
        item.application = application


@kernel
def end_node(chart: Chart, floor: float) -> int:
    """Keep the fresh items that reach `floor`; return the first, or NONE."""
    order = chart.order
    order.entries.resize(0)
    for number in range(len(chart.fresh)):
        if chart.fresh[number].score >= floor:
            push(order, chart.fresh[number].score, number)
    first = len(chart.items) if len(order.entries) else NONE
    while len(order.entries):
        number = pop(order)
        fresh = chart.fresh[number]
        item = chart.items.new()
        item.score = fresh.score
        item.drop = fresh.score - order.entries[0].priority if len(order.entries) else math.inf
        item.arcs = fresh.arcs
        chart.item_application.append(fresh.application)
        for model in range(chart.lm_count):
            chart.item_carries.append(chart.fresh_carries[number * chart.lm_count + model])
    return first
