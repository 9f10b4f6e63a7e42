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
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.lm.carry import EMPTY

EDGE_COLUMN, CHOICE_COLUMN, CHILDREN_COLUMN = range(3)
NO_WORDS = 0  # an item that stands in the last gap of a rule with none

ITEM = record(
    score="f8",
    step="f4",  # what the node's next item costs more; infinite at the last
    arcs="i4",  # a list of all its arcs, if they are kept
)
ARC = record(score="f8", application="i4", next="i4")
FRESH = record(score="f8", application="i4", arcs="i4")


class Chart(Struct):
    lm_count: int
    keep_arcs: int  # losers of recombination are needed for k-best lists
    slope: float  # the cost of each unit of score that an item lacks of its node's best
    is_cut: int  # some item or point was left out for its cost
    rank_steps = vector(np.float32)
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

    @staticmethod
    def of(lm_count: int) -> Chart:
        steps = np.diff(np.log(np.arange(1, 258)))
        return Chart(lm_count=lm_count, carries=np.empty(lm_count, np.int64), rank_steps=steps)


@inline
def begin_chart(chart: Chart) -> None:
    chart.is_cut, item = 0, chart.items.new()
    item.score, item.step, item.arcs = 0.0, math.inf, NONE
    chart.item_application.append(NONE)
    for _ in range(chart.lm_count):
        chart.item_carries.append(EMPTY)


@inline
def rank_step(chart: Chart, place: int) -> float:
    """ln(rank + 1) - ln(rank), where the first place is 0 and its rank 1."""
    return chart.rank_steps[place] if place < len(chart.rank_steps) else 1 / (place + 1.5)


@inline
def begin_node(chart: Chart) -> None:
    chart.fresh.resize(0)
    chart.fresh_carries.resize(0)
    clear(chart.fresh_keys)


@inline
def offer(chart: Chart, application: int, score: float, key: int) -> bool:
    """The chart update. Applications recombine if their carries and their `key`s are equal.

    Return whether the application is still needed.
    """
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
        return True
    return chart.keep_arcs != 0


@kernel
def end_node(chart: Chart, floor: float, reach: float) -> int:
    """Keep the fresh items above `floor` that cost at most `reach`; return the first, or NONE."""
    order = chart.order
    order.entries.resize(0)
    for number in range(len(chart.fresh)):
        if chart.fresh[number].score >= floor:
            push(order, chart.fresh[number].score, number)
    first = len(chart.items) if len(order.entries) else NONE
    cost = 0.0
    while len(order.entries):
        number = pop(order)
        fresh = chart.fresh[number]
        item = chart.items.new()
        item.score, item.step = fresh.score, math.inf
        if len(order.entries):
            step = rank_step(chart, len(chart.items) - 1 - first)
            step += chart.slope * (fresh.score - order.entries[0].priority)
            cost += step
            if cost <= reach:
                item.step = step
            else:
                chart.is_cut = 1
                order.entries.resize(0)
        item.arcs = fresh.arcs
        chart.item_application.append(fresh.application)
        for model in range(chart.lm_count):
            chart.item_carries.append(chart.fresh_carries[number * chart.lm_count + model])
    return first
