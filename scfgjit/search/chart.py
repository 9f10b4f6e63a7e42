"""The chart of the second pass: hypotheses with LM states, and their recombination.

- An *item* is a forest node (a span and a label) with one *carry*, or LM state, per LM. It is what
  Moses calls a hypothesis after recombination.
- An *application* is one way to build an item. It is a row of `Chart.applications`, known by the
  index at which it starts: `[edge, choice, item of gap 0, item of gap 1, ...]`. The edge is the
  forest's, and the choice is one of that edge's rules (costs/choices.py).
- An *arc* is an application with its score, as in Moses' arc lists. Arcs are kept only for k-best
  lists and hypergraphs.

Nodes are filled one at a time: `begin_node`, then `offer` for each hypothesis, then `end_node`.
Until `end_node` a node's items are *pending*. Then those that survive pruning move to `items`,
where they lie side by side, best first. An item's *cost* is `ln(rank) + slope * (best score - its
score)`. beam.py combines items only while the sum of their costs is within a bound.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import KeyTable, add, clear, find
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.lm.carry import EMPTY_CARRY

# The columns of an application. The children take one column per gap.
EDGE_COLUMN, CHOICE_COLUMN, CHILDREN_COLUMN = range(3)
# Item 0 has no words and a score of 0. It stands in as the last gap of a rule that has no gaps.
EMPTY_ITEM = 0

ITEM = record(
    score="f8",
    step="f4",  # how much more the node's next item costs; infinite at the node's last item
    arcs="i4",  # the first of its linked arcs, the best included; NONE if arcs are not kept
)
ARC = record(score="f8", application="i4", next="i4")
# An item of the node that is being filled, with its best application so far.
PENDING_ITEM = record(score="f8", application="i4", arcs="i4")


class Chart(Struct):
    """The items, applications and arcs of one sentence."""

    lm_count: int
    keep_arcs: int  # whether to keep the losers of recombination, which k-best lists need
    slope: float  # the cost of each unit of score by which an item trails its node's best
    is_cut: int  # whether some item or hypothesis was left out because of its cost
    rank_steps = vector(np.float32)  # a table for `rank_step`
    applications = scratch(np.int32, 1 << 20)
    arcs = scratch(ARC, 1 << 18)
    items = scratch(ITEM, 1 << 18)
    item_application = scratch(np.int32, 1 << 18)  # per item: its best application
    item_carries = scratch(np.int64, 1 << 18)  # [item * lm_count + model]

    carries = scratch(np.int64, fill=0)  # per LM: the carry of the hypothesis being offered
    pending = scratch(PENDING_ITEM, 1 << 14)
    pending_carries = scratch(np.int64, 1 << 14)  # [pending item * lm_count + model]
    pending_keys = part(KeyTable, emptied=True)  # numbers the pending items by recombination key
    order = part(Heap)  # sorts the pending items

    @staticmethod
    def of(lm_count: int) -> Chart:
        """Return an empty chart for this many LMs."""
        steps = np.diff(np.log(np.arange(1, 258)))  # for the first 256 ranks
        return Chart(lm_count=lm_count, carries=np.empty(lm_count, np.int64), rank_steps=steps)


@inline
def begin_chart(chart: Chart) -> None:
    """Start a sentence's chart by adding EMPTY_ITEM."""
    chart.is_cut = 0
    item = chart.items.new()
    item.score = 0.0
    item.step = math.inf
    item.arcs = NONE
    chart.item_application.append(NONE)
    for _ in range(chart.lm_count):
        chart.item_carries.append(EMPTY_CARRY)


@inline
def rank_step(chart: Chart, index: int) -> float:
    """Return ln(rank + 1) - ln(rank), the cost of one step down a list. Index 0 has rank 1.

    Past the end of the table, a close approximation serves.
    """
    return chart.rank_steps[index] if index < len(chart.rank_steps) else 1 / (index + 1.5)


@inline
def begin_node(chart: Chart) -> None:
    """Forget the pending items of the previous node."""
    chart.pending.resize(0)
    chart.pending_carries.resize(0)
    clear(chart.pending_keys)


@inline
def offer(chart: Chart, application: int, score: float, key: int) -> bool:
    """Add a hypothesis to the current node, and return whether its application must be kept.

    The hypothesis' carries are in `chart.carries`. It recombines with a pending item that has the
    same carries and the same `key`, which is 0 except for unary chains.
    """
    for model in range(chart.lm_count):
        key = multiply_add(scramble(key), 1, chart.carries[model])  # an addition that may overflow
    number = find(chart.pending_keys, key)
    if number == NONE:
        number = add(chart.pending_keys, key)
        created = chart.pending.new()
        created.score = -math.inf
        created.arcs = NONE
        for model in range(chart.lm_count):
            chart.pending_carries.append(chart.carries[model])
    item = chart.pending[number]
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
def end_node(chart: Chart, floor: float, max_cost: float) -> int:
    """Sort and prune the pending items, and move the survivors to `items`.

    An item survives if it scores at least `floor` and costs at most `max_cost`. Return the node's
    first item, or NONE if it has none.
    """
    order = chart.order
    order.entries.resize(0)
    for number in range(len(chart.pending)):
        if chart.pending[number].score >= floor:
            push(order, chart.pending[number].score, number)
    first_item = len(chart.items) if len(order.entries) else NONE
    cost = 0.0
    while len(order.entries):
        number = pop(order)
        pending = chart.pending[number]
        item = chart.items.new()
        item.score = pending.score
        item.step = math.inf
        if len(order.entries):
            step = rank_step(chart, len(chart.items) - 1 - first_item)
            step += chart.slope * (pending.score - order.entries[0].priority)  # the next score
            cost += step
            if cost <= max_cost:
                item.step = step
            else:
                chart.is_cut = 1
                order.entries.resize(0)
        item.arcs = pending.arcs
        chart.item_application.append(pending.application)
        for model in range(chart.lm_count):
            chart.item_carries.append(chart.pending_carries[number * chart.lm_count + model])
    return first_item
