"""Apply unary rules in the bilingual chart, under the decoder's limits on chains of them.

A unary rule's source side is a single gap, so its parent and its child are in the same cell (source
span). Its target side may add words, and then the parent has a longer target span than the child.

The rules are applied in *layers*: layer n puts one more rule on the items of layer n - 1. Each
layer has items of its own, so the chart has no cycles, and inside-outside counts every derivation
once. As in decoding, a chain of rules without target words may not return to a node. At the end,
the items of all layers that have the same node and target span are merged into one.

A *node* is a source span with a label, and an *item* is a node with a target span. An *arc* is one
way to build an item, and a *match* is a rule whose target words occur in the sentence. `chart.py`
and `target_matcher.py` have the details.
"""

from __future__ import annotations

from scfgjit.core.compiler.intrinsics import scramble
from scfgjit.core.jit import inline, kernel
from scfgjit.core.keys import add, clear, extend_hash, find
from scfgjit.core.structs import NONE
from scfgjit.search.bilingual.chart import (
    Chart,
    add_arc,
    clear_span_tables,
    find_or_add_item,
    keep_best,
    new_item,
    update_node_merit,
)
from scfgjit.search.bilingual.target_matcher import words_occur_at
from scfgjit.search.budget import spend


@inline
def _chain_has_node(chart: Chart, item: int, node: int) -> bool:
    """Return whether an item, or any item down its chain of wordless unary rules, is on `node`."""
    while item != NONE and chart.items[item].node != node:
        item = chart.items[item].chain_child
    return item != NONE


@kernel
def _apply_unary_match(
    chart: Chart, match_number: int, node: int, child_item: int, is_cyclic: int
) -> None:
    """Add an arc from `child_item` to an item of `node`, if the rule's words surround the child.

    `is_cyclic` says whether the rule may lie on a cycle of unary rules.
    """
    matcher = chart.target_matcher
    match = matcher.matches[match_number]
    # The rule's target side is `lead_length` words, the gap (its one slot), and `tail_length`
    # words.
    slot = matcher.slots[match.slots]
    child = chart.items[child_item]
    start, end = child.start - match.lead_length, child.end + slot.tail_length
    if not words_occur_at(matcher, match.side_start, match.lead_length, start, NONE):
        return
    if not words_occur_at(matcher, slot.tail_start, slot.tail_length, child.end, NONE):
        return
    chain_hash = 0
    if is_cyclic and match.lead_length + slot.tail_length == 0:
        if _chain_has_node(chart, child_item, node):
            return
        chain_hash = child.chain_hash ^ scramble(child.node + 1)

    # Chains through different nodes allow different rules on top, so they get different items.
    key = extend_hash(extend_hash(extend_hash(chain_hash, node), start), end)
    number_in_layer = find(chart.unary_layer, key)
    if number_in_layer == NONE:
        number_in_layer = add(chart.unary_layer, key)
        parent = chart.items[new_item(chart, node, start, end)]
        parent.chain_hash = chain_hash
        parent.chain_child = child_item if chain_hash else NONE
    # The items of this layer are the last in the chart, in the order of their keys.
    item = len(chart.items) - len(chart.unary_layer.keys) + number_in_layer
    score = match.score + child.best
    update_node_merit(chart, item, score)
    chart.arcs[add_arc(chart, item, match_number, 1, score)] = child_item


@kernel
def _add_layer(chart: Chart, cell_number: int, first_kept: int, only_glue: bool) -> None:
    """Put one more unary rule on each of the items `chart.kept[first_kept:]`."""
    forest, matcher = chart.forest, chart.target_matcher
    cell = forest.cells[cell_number]
    clear(chart.unary_layer)
    for edge_number in range(cell.first_unary, cell.end_edge):
        edge = forest.edges[edge_number]
        bundle = forest.costs.bundles[edge.bundle]
        child_node = forest.children[edge.children]
        node = edge.head
        spend(chart.budget, len(chart.kept) - first_kept)
        # The edge's matches are consecutive, and `group_starts` bounds them.
        group = matcher.edge_group[edge_number]
        first_match, end_match = matcher.group_starts[group], matcher.group_starts[group + 1]
        if first_match == end_match or (only_glue and not bundle.is_glue):
            continue
        for at in range(first_kept, len(chart.kept)):
            child = chart.items[chart.kept[at]]
            if child.node != child_node:
                continue
            for match_number in range(first_match, end_match):
                slot = matcher.slots[matcher.matches[match_number].slots]
                # The masks say where the rule's words let the gap start and end, modulo 64.
                start_bit = slot.start_mask >> (child.start & 63)
                end_bit = slot.end_mask >> (child.end & 63)
                if start_bit & end_bit & 1:
                    _apply_unary_match(chart, match_number, node, chart.kept[at], bundle.is_cyclic)


@kernel
def apply_unary_edges(chart: Chart, cell_number: int) -> None:
    """Apply a cell's unary rules to the items in `chart.kept`, and leave the merged items there."""
    count_without_unary = len(chart.kept)
    first_kept = 0  # where the latest layer starts in `kept`
    for depth in range(chart.max_unary_chain + 1):
        first_item = len(chart.items)
        end_kept = len(chart.kept)
        if first_kept < end_kept:
            # The layer past the limit is for glue, which does not count towards a chain's length.
            only_glue = depth == chart.max_unary_chain
            _add_layer(chart, cell_number, first_kept, only_glue)
            keep_best(chart, cell_number, first_item)
        first_kept = end_kept
    if len(chart.kept) == count_without_unary:
        return

    # Merge the layers. An arc with NONE as its match passes its child on unchanged.
    first_merged = len(chart.items)
    for at in range(len(chart.kept)):
        layer_item = chart.items[chart.kept[at]]
        merged = find_or_add_item(chart, layer_item.node, layer_item.start, layer_item.end)
        chart.arcs[add_arc(chart, merged, NONE, 1, layer_item.best)] = chart.kept[at]
    clear_span_tables(chart, first_merged)
    chart.kept.resize(0)
    keep_best(chart, cell_number, first_merged)
