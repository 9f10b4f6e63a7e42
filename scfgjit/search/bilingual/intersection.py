"""Intersect the source forest with the target sentence, bottom-up, to fill the bilingual chart.

A node of the forest is a source span with a label. The intersection finds the target spans that
each node can translate to, and makes an *item* for each (see `chart.py`). An edge of the forest
says which child nodes fill a rule's gaps. For each of the edge's *matches*, the rules whose target
words occur in the sentence (see `target_matcher.py`), the gaps are filled from left to right on the
target side, with items of those children. The rule's words must fill exactly the space between one
item and the next.

Take the rule `[X] ||| [X,1] de [X,2] ||| [2] of [1]`. If the second child has an item on the target
span [1, 3) and word 3 is `of`, then only the first child's items that start at 4 are tried. One on
[4, 6) gives the parent an item on [1, 6).

With a beam, a combination is dropped as soon as its *merit*, its score less an estimate for its
target words, cannot come within the threshold of the parent's best. The items that pruning leaves
are *survivors*, and only they fill gaps. Each gap has a *slot*, with bit masks of the target
positions at which the rule's words let it start and end, and a *cursor* over the survivors.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import inline, kernel
from scfgjit.core.structs import NONE
from scfgjit.search.bilingual.chart import (
    Chart,
    add_arc,
    clear_span_tables,
    find_or_add_item,
    index_survivors,
    keep_best,
    update_node_merit,
)
from scfgjit.search.bilingual.target_matcher import MASK_BITS, words_occur_at
from scfgjit.search.bilingual.unary import apply_unary_edges
from scfgjit.search.budget import spend


@inline
def _prepare_match(chart: Chart, match_number: int, children: int, merit_margin: float) -> float:
    """Give each gap's cursor its child node, and return the match's slack, or -1 if it is hopeless.

    The *slack* is how far the children's merits may fall short of their nodes' best, in total.
    `children` is where the edge's child nodes start in `forest.children`. `merit_margin` is the sum
    of those nodes' best merits, less the best merit of the parent so far.
    """
    match = chart.target_matcher.matches[match_number]
    slack = match.merit + merit_margin + chart.threshold
    if not slack >= 0:
        return -1.0
    for gap in range(match.rank):
        slot = chart.target_matcher.slots[match.slots + gap]
        node = chart.forest.children[children + slot.child]
        if slot.start_mask & chart.nodes[node].start_mask == 0:
            return -1.0
        if slot.end_mask & chart.nodes[node].end_mask == 0:
            return -1.0
        chart.cursors[gap].node = node
    return slack


@inline
def _open_cursor(
    chart: Chart, gap: int, first_start: int, last_start: int, score: float, slack: float
) -> None:
    """Point a gap's cursor at its node's items that start from `first_start` to `last_start`.

    `score` is that of the rule and the children in the earlier gaps, and `slack` is what remains of
    the slack after those children.
    """
    cursor = chart.cursors[gap]
    row = chart.nodes[cursor.node].index_row
    cursor.next_survivor = chart.survivor_index[row + first_start]
    cursor.end_survivor = chart.survivor_index[row + last_start + 1]
    cursor.score = score
    cursor.slack = slack - chart.nodes[cursor.node].merit
    spend(chart.budget, cursor.end_survivor - cursor.next_survivor)


@kernel
def _fill_gaps(chart: Chart, match_number: int, node: int, slack: float) -> None:
    """Add an arc for each sequence of child items that has just the rule's words around them.

    This is a depth-first search, with `chart.cursors` as its stack, since kernels cannot recurse.
    """
    matcher = chart.target_matcher
    match = matcher.matches[match_number]
    # The masks hold positions modulo 64, so in a long target the words must be compared as well.
    masks_are_inexact = len(matcher.target) >= MASK_BITS
    _open_cursor(chart, 0, 0, len(matcher.target), match.score, slack)
    gap = 0
    start = 0  # of the parent's target span
    while gap >= 0:
        cursor, slot = chart.cursors[gap], matcher.slots[match.slots + gap]
        if cursor.next_survivor == cursor.end_survivor:
            gap -= 1
            continue
        child = chart.survivors[cursor.next_survivor]
        cursor.next_survivor += 1
        if cursor.slack + child.merit < 0:
            continue
        if (slot.start_mask >> (child.start & 63)) & (slot.end_mask >> (child.end & 63)) & 1 == 0:
            continue
        # The rule has `lead_length` words before its first gap, and `tail_length` after this one.
        if gap == 0:
            start = child.start - match.lead_length
        if masks_are_inexact:
            if not words_occur_at(matcher, slot.tail_start, slot.tail_length, child.end, NONE):
                continue
            if gap == 0 and not words_occur_at(
                matcher, match.side_start, match.lead_length, start, NONE
            ):
                continue
        cursor.item = child.item
        end = child.end + slot.tail_length
        score = cursor.score + child.best
        if gap + 1 < match.rank:
            gap += 1
            _open_cursor(chart, gap, end, end, score, cursor.slack + child.merit)
        else:
            item = find_or_add_item(chart, node, start, end)
            update_node_merit(chart, item, score)
            children = add_arc(chart, item, match_number, match.rank, score)
            for at in range(match.rank):
                chart.arcs[children + at] = chart.cursors[at].item


@inline
def _place_phrase(chart: Chart, match_number: int, node: int, source_start: int) -> None:
    """Add an arc for each place in the target at which a rule without gaps occurs."""
    matcher = chart.target_matcher
    match = matcher.matches[match_number]
    copied_word = chart.copied_words[source_start]  # what a pass-through rule would write
    for start in range(len(matcher.target) + 1):
        if words_occur_at(matcher, match.side_start, match.lead_length, start, copied_word):
            item = find_or_add_item(chart, node, start, start + match.lead_length)
            update_node_merit(chart, item, match.score)
            add_arc(chart, item, match_number, 0, match.score)


@kernel
def _apply_edges(chart: Chart, cell_number: int) -> None:
    """Apply every match of every edge of a cell (a source span), except for the unary edges."""
    forest, matcher = chart.forest, chart.target_matcher
    cell = forest.cells[cell_number]
    for edge_number in range(cell.first_edge, cell.first_unary):
        edge = forest.edges[edge_number]
        children_merit = 0.0
        for gap in range(edge.rank):
            children_merit += chart.nodes[forest.children[edge.children + gap]].merit
        if children_merit == -math.inf:  # Some child has no item.
            continue
        node = edge.head
        chart.cursors.resize(edge.rank)
        group = matcher.edge_group[edge_number]
        first_match, end_match = matcher.group_starts[group], matcher.group_starts[group + 1]
        spend(chart.budget, end_match - first_match)
        for match_number in range(first_match, end_match):
            if matcher.matches[match_number].rank == 0:
                _place_phrase(chart, match_number, node, cell.start)
            else:
                merit_margin = children_merit - chart.nodes[node].merit
                slack = _prepare_match(chart, match_number, edge.children, merit_margin)
                if slack >= 0:
                    _fill_gaps(chart, match_number, node, slack)


@kernel
def fill_chart(chart: Chart) -> None:
    """Build the items of all cells, each after the cells inside it. Call `find_matches` first."""
    forest = chart.forest
    chart.nodes.resize(len(forest.node_label))
    for cell_number in range(len(forest.cells)):
        cell = forest.cells[cell_number]
        first_item = len(chart.items)
        for node_number in range(cell.first_node, cell.end_node):
            node = chart.nodes[node_number]
            node.start_mask = node.end_mask = 0
            node.cell = cell_number
            node.span_table = NONE
            node.merit = -math.inf
        chart.span_table_count = 0
        _apply_edges(chart, cell_number)
        clear_span_tables(chart, first_item)
        chart.kept.resize(0)
        keep_best(chart, cell_number, first_item)
        if cell.first_unary < cell.end_edge:
            apply_unary_edges(chart, cell_number)
        index_survivors(chart)
