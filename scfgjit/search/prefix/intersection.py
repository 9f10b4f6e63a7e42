"""Intersects the forest with the prefix, bottom-up, which gives the items of `items.py`.

For each edge and each rule that matches (`matches.py`), a depth-first walk follows the target side
from left to right. A word must fit the automaton, and a gap takes an item that starts at the
current state. Once the walk is in the final state, the remaining gaps keep their own nodes.

An exact search tries every edge. Any other tries those within its threshold on a short span, but
only the best of a long one, since those are many and glue can stand in for them.

Unary rules are applied in layers, as in the second pass. Here a chain may return to a label.
"""

from __future__ import annotations

import math

import numpy as np

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch
from scfgjit.search.budget import spend
from scfgjit.search.costs.choices import note_new_bundles
from scfgjit.search.parsing.edges import EdgeFinder, begin_finding, find_edges, find_unary_edges
from scfgjit.search.prefix.automaton import state_after
from scfgjit.search.prefix.items import Items, needed_score, new_item, offer_arc
from scfgjit.search.prefix.matches import Matches, matches_of, score_without_lm

_SHORT_SPAN = 4  # Past this many words, the loss that an edge may have falls with the square.
_MAX_ITEMS = 64  # of one node in a pruned search, which bounds the work if a few words repeat often

# A gap that the walk has come to.
_FRAME = record(
    score="f8",  # of the items in the gaps before it
    at="i4",  # its place in `Matches.symbols`
    first_state="i4",  # of the rule; NONE at a leading gap
    state="i4",
    item="i4",  # the next to try
)


class Intersection(Struct):
    """The workspace of `intersect`."""

    finder = part(EdgeFinder)
    matches = part(Matches)
    items = part(Items)
    max_chain: int
    node_items = scratch(np.int32, 1 << 12)  # per node of the forest: its latest item, or NONE
    frames = scratch(_FRAME, 1 << 6)
    # What is being walked:
    cell: int
    edge: int
    match: int
    depth: int  # the number of unary rules, this one included


@kernel
def _item_for(work: Intersection, first_state: int, last_state: int, score: float) -> int:
    """Return the item that an arc of the current edge belongs to, or NONE if it is not worth it."""
    forest, items = work.finder.forest, work.items
    head = forest.edges[work.edge].head
    number, count = work.node_items[head], 0
    while number != NONE:
        item = items.items[number]
        if item.first_state == first_state and item.last_state == last_state:
            if score <= needed_score(items, number):
                return NONE
            if item.depth == work.depth:
                return number
        number, count = item.next, count + 1
    if count >= _MAX_ITEMS and items.threshold < math.inf:
        return NONE
    cell = forest.cells[work.cell]
    label = forest.node_label[head]
    number = new_item(items, label, cell.start, cell.end, first_state, last_state)
    items.items[number].depth = work.depth
    items.items[number].next = work.node_items[head]
    work.node_items[head] = number
    items.order.append(number)
    return number


@kernel
def _finish(work: Intersection, end: int, first_state: int, last_state: int, score: float) -> None:
    """Offer the arc whose symbols before `end` lie in the prefix, and whose others follow it."""
    forest, matches = work.finder.forest, work.matches
    edge, match = forest.edges[work.edge], matches.rows[work.match]
    typed_words = free_words = 0
    for at in range(match.symbols, match.end_symbol):
        symbol = matches.symbols[at]
        if symbol >= 0:
            typed_words += at < end
            free_words += at >= end
        elif at >= end:
            if work.depth > 1:  # A node has all its own layers, so the first layer is enough.
                return
            node = forest.children[edge.children + ~symbol]
            work.items.fillers[~symbol] = ~node
            score += forest.node_inside[node]
    score += match.score
    if typed_words:
        lm_score = match.score - score_without_lm(matches, work.match, edge.bundle)
        score -= lm_score * typed_words / (typed_words + free_words)
    item = _item_for(work, first_state, last_state, score)
    if item != NONE:
        offer_arc(work.items, item, score, edge.bundle, match.index, edge.children, 0.0)


@inline
def _go_on(work: Intersection, at: int, first_state: int, state: int, score: float) -> None:
    """Read the rule's words from `at` on. Then finish it, or make the next gap a frame."""
    forest, automaton, symbols = work.finder.forest, work.matches.automaton, work.matches.symbols
    end_symbol = work.matches.rows[work.match].end_symbol
    while state != automaton.final and at < end_symbol and symbols[at] >= 0:
        state = state_after(automaton, state, symbols[at])
        at += 1
        if state == NONE:
            return
    if state == automaton.final or at == end_symbol:
        _finish(work, at, first_state, state, score)
        return
    item = work.node_items[forest.children[forest.edges[work.edge].children + ~symbols[at]]]
    if item != NONE:
        frame = work.frames.new()
        frame.score, frame.at, frame.item = score, at, item
        frame.first_state, frame.state = first_state, state


@inline
def _walk(work: Intersection) -> None:
    """Offer every arc of the current edge and match."""
    frames, items = work.frames, work.items
    match = work.matches.rows[work.match]
    _go_on(work, match.symbols, match.first_state, match.first_state, 0.0)
    while len(frames):
        frame = frames[len(frames) - 1]
        number = frame.item
        if number == NONE:
            frames.resize(len(frames) - 1)
            continue
        item = items.items[number]
        frame.item = item.next
        spend(work.finder.budget, 1)
        is_leading = frame.first_state == NONE
        is_in_layer = work.depth == 0 or item.depth == work.depth - 1
        if is_in_layer and (is_leading or item.first_state == frame.state):
            items.fillers[~work.matches.symbols[frame.at]] = number
            first_state = item.first_state if is_leading else frame.first_state
            _go_on(work, frame.at + 1, first_state, item.last_state, frame.score + item.score)


@kernel
def _walk_edges(work: Intersection, first_edge: int, end_edge: int) -> None:
    forest = work.finder.forest
    cell = forest.cells[work.cell]
    for number in range(first_edge, end_edge):
        edge = forest.edges[number]
        if work.depth > work.max_chain and not forest.costs.bundles[edge.bundle].is_glue:
            continue
        may_copy = edge.rank == 0 and cell.end == cell.start + 1
        first, end = matches_of(work.matches, edge.bundle, edge.children if may_copy else 0)
        spend(work.finder.budget, 1 + end - first)
        work.edge = number
        has_items = False
        for child in range(edge.children, edge.children + edge.rank):
            has_items |= work.node_items[forest.children[child]] != NONE
        work.items.fillers.resize(edge.rank)
        for match in range(first, end):
            if has_items or work.matches.rows[match].first_state != NONE:
                work.match = match
                _walk(work)


@inline
def _max_loss(work: Intersection, start: int, end: int) -> float:
    """Return how far an edge of a span may be below its node's best. Glue starts at 0."""
    shortness = 1.0 if start == 0 else min(_SHORT_SPAN / (end - start), 1.0)
    return work.finder.forest.threshold * shortness * shortness


@kernel
def _apply_unary_rules(work: Intersection) -> None:
    forest, items = work.finder.forest, work.items.items
    first_edge = len(forest.edges)
    find_unary_edges(work.finder, work.cell)
    for depth in range(1, work.max_chain + 2):  # The last layer is for unary glue.
        work.depth, item_count = depth, len(items)
        _walk_edges(work, first_edge, len(forest.edges))
        if len(items) == item_count:
            break


@kernel
def intersect(work: Intersection) -> int:
    """Build all items, and return that of the goal, or NONE if no derivation has the prefix."""
    forest = work.finder.forest
    begin_finding(work.finder)
    note_new_bundles(work.matches.choices)
    for _ in range(len(forest.node_label)):
        work.node_items.append(NONE)
    edge_count, child_count = len(forest.edges), len(forest.children)
    for number in range(len(forest.cells)):
        cell = forest.cells[number]
        work.cell, work.depth = number, 0
        if cell.first_edge < cell.end_edge:  # the cell of the goal or of a cover
            _walk_edges(work, cell.first_edge, cell.end_edge)
            continue
        max_loss = _max_loss(work, cell.start, cell.end)
        for node in range(cell.first_node, cell.end_node):
            find_edges(work.finder, number, node, max_loss, math.inf, 0.0)
        _walk_edges(work, edge_count, len(forest.edges))
        if len(forest.unary_patterns):
            _apply_unary_rules(work)
        forest.edges.resize(edge_count)  # An arc has all that it needs of its edge.
        forest.children.resize(child_count)
    goal = work.node_items[len(forest.node_label) - 1]
    while goal != NONE and (
        work.items.items[goal].first_state != 0
        or work.items.items[goal].last_state != work.items.final
    ):
        goal = work.items.items[goal].next
    return goal
