"""GHKM extraction (Galley et al. 2004, 2006), with the limits of Moses' extract-ghkm.

The tree is over the target sentence. A node's *source span* runs from the first to the last source
word that is linked to the target words below it. It is a *frontier* node if no word in that span is
linked to anything outside the node. A frontier node's *minimal rule* reaches down to the nearest
frontier nodes below, which become its gaps (nonterminals). A *composed rule* fills some of those
gaps with their own rules. Without unary rules, a node with the same source span as its parent is
no frontier node (Chung, Fang & Gildea 2011, section 2.1).

Nodes are numbered in preorder from their tree's root, so a node's descendants are those from its
number up to its `end_node`. Rules go to `emit` of `shard.py`, which collects the rules of one run
of sentence pairs in a `Shard`. Each occurrence of a rule counts 1.

`Shard.source_words` and `Shard.target_words` hold the current pair. For each word, `low` and `high`
give the half-open span of the words that it is linked to, and `high` is 0 if it is unaligned.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.extraction.shard import Shard, add_gap, emit, end_rows, load_pair, tally_emitted
from scfgjit.extraction.trees import NODE

_PAST_ANY_WORD = 1 << 20  # where an empty source span starts

# What extraction has worked out about a node. The last three fields measure the minimal rule of a
# frontier node. As in Moses, a preterminal with an attached source word counts as an inner node.
_NODE_INFO = record(
    low="i4",  # the source span, half-open; it is empty if `low >= high`
    high="i4",
    level="i4",  # the distance from the tree's root
    is_frontier="i4",
    has_attached="i4",  # whether an unaligned source word is attached here
    size="i4",  # the rule's inner nodes, not counting preterminals
    depth="i4",  # the longest chain of such nodes
    node_count="i4",  # all the rule's nodes below its root
)
# A frame of the depth-first search for composed rules.
_COMPOSITION = record(
    filled_gap="i4",  # the index in `gap_nodes` of the gap whose filling made this rule
    gaps_before="i4",  # the length of `gap_nodes` before that
    size="i4",  # the composed rule's measures
    depth="i4",
    node_count="i4",
)


class GhkmExtractor(Struct):
    """The trees, the limits and the working memory of `extract_ghkm`."""

    shard = part(Shard)
    tree_starts = vector(np.int64)  # per sentence pair, where its tree starts in `nodes`
    nodes = vector(NODE)
    allow_unary: int
    max_size: int  # this limit and the next two apply only to composed rules
    max_depth: int
    max_nodes: int
    max_scope: int  # of any rule: how many gap borders may lack a source word beside them
    root: int  # where the current tree starts in `nodes`
    node_info = scratch(_NODE_INFO, 1 << 10)  # per node of the current tree
    gap_nodes = scratch(np.int32, 1 << 10)  # the current rule's gaps; ~node marks a filled gap
    compositions = scratch(_COMPOSITION, 1 << 10)


@kernel
def _lowest_node_over(extractor: GhkmExtractor, low: int, high: int) -> int:
    """Return the lowest node that covers the target words from `low` up to `high`."""
    lowest = 0
    for number in range(len(extractor.node_info)):
        node = extractor.nodes[extractor.root + number]
        if node.start <= low and high <= node.end:
            lowest = number
    return lowest


@kernel
def _attach(extractor: GhkmExtractor, position: int, number: int) -> None:
    """Add an unaligned source word to the source spans of a node and of its ancestors."""
    extractor.node_info[number].has_attached = 1
    while number != NONE:
        info = extractor.node_info[number]
        info.low, info.high = min(info.low, position), max(info.high, position + 1)
        number = extractor.nodes[extractor.root + number].parent


@inline
def _find_source_spans(extractor: GhkmExtractor) -> None:
    """Give each node its level, and the span of the source words that are linked to its words."""
    targets = extractor.shard.target_words
    for number in range(len(extractor.node_info)):
        node = extractor.nodes[extractor.root + number]
        info = extractor.node_info[number]
        info.low, info.high = _PAST_ANY_WORD, 0
        info.has_attached = 0
        info.level = 0 if number == 0 else extractor.node_info[node.parent].level + 1
        for position in range(node.start, node.end):
            info.low = min(info.low, targets[position].low)
            info.high = max(info.high, targets[position].high)


@inline
def _attach_unaligned_words(extractor: GhkmExtractor) -> None:
    """Attach each unaligned source word to the lowest node over its aligned neighbours' links.

    A word that has no aligned word on one of its sides goes to the root.
    """
    sources = extractor.shard.source_words
    left = NONE  # the nearest aligned word before `position`
    for position in range(len(sources)):
        right = position  # becomes the nearest aligned word from `position` on
        while right < len(sources) and not sources[right].high:
            right += 1
        if right == position:
            left = position
        elif left == NONE or right == len(sources):
            _attach(extractor, position, 0)
        else:
            low = min(sources[left].low, sources[right].low)
            high = max(sources[left].high, sources[right].high)
            _attach(extractor, position, _lowest_node_over(extractor, low, high))


@inline
def _mark_frontier_nodes(extractor: GhkmExtractor) -> None:
    sources = extractor.shard.source_words
    for number in range(len(extractor.node_info)):
        node = extractor.nodes[extractor.root + number]
        info = extractor.node_info[number]
        is_frontier = info.low < info.high
        for position in range(info.low, info.high):
            word = sources[position]
            if word.high and (word.low < node.start or word.high > node.end):
                is_frontier = False
        if number > 0 and not extractor.allow_unary:
            parent = extractor.node_info[node.parent]
            is_frontier &= parent.low != info.low or parent.high != info.high
        info.is_frontier = is_frontier


@kernel
def _list_gaps(extractor: GhkmExtractor, top: int) -> None:
    """Append the gaps of a frontier node's minimal rule to `gap_nodes`, and measure that rule."""
    top_info = extractor.node_info[top]
    top_info.size = top_info.depth = 0
    top_info.node_count = -1  # the loop counts `top` too, which `node_count` leaves out
    number, end = top, extractor.nodes[extractor.root + top].end_node
    while number < end:
        info = extractor.node_info[number]
        end_node = extractor.nodes[extractor.root + number].end_node
        top_info.node_count += 1
        if number > top and info.is_frontier:
            extractor.gap_nodes.append(number)
            number = end_node
            continue
        if end_node > number + 1 or info.has_attached:  # an inner node, not a bare preterminal
            top_info.size += 1
            top_info.depth = max(top_info.depth, info.level - top_info.level + 1)
        number += 1


@kernel
def _emit_within_scope(extractor: GhkmExtractor, top: int) -> None:
    """Count the rule from `top` down to the unfilled `gap_nodes`, unless its scope is too high."""
    shard, gaps = extractor.shard, extractor.shard.gaps
    top_info = extractor.node_info[top]
    gaps.resize(0)
    for at in range(len(extractor.gap_nodes)):
        number = extractor.gap_nodes[at]
        if number >= 0:  # a filled gap is stored as ~number
            node = extractor.nodes[extractor.root + number]
            info = extractor.node_info[number]
            add_gap(shard, node.label, info.low, info.high, node.start, node.end)
    # The scope counts gaps at the edges of the source side, and pairs of adjacent gaps.
    scope = 0
    for at in range(len(gaps)):
        scope += (gaps[at].start == top_info.low) + (gaps[at].end == top_info.high)
        for other in range(len(gaps)):
            scope += gaps[at].end == gaps[other].start
    if scope <= extractor.max_scope:
        node = extractor.nodes[extractor.root + top]
        row = emit(shard, node.label, top_info.low, top_info.high, node.start, node.end)
        if row != NONE:  # NONE means that another pass over the corpus counts this rule
            shard.emitted[row].count += 1.0


@inline
def _emit_rules_of(extractor: GhkmExtractor, top: int) -> None:
    """Count a frontier node's minimal rule, and all its composed rules within the limits.

    The search is depth first, on an explicit stack. Filling a gap appends the filler's gaps to
    `gap_nodes`. Gaps are filled only in the order of that list, so no rule is reached twice.
    """
    gap_nodes, stack = extractor.gap_nodes, extractor.compositions
    top_info = extractor.node_info[top]
    gap_nodes.resize(0)
    _list_gaps(extractor, top)
    _emit_within_scope(extractor, top)
    stack.resize(0)
    rule = stack.new()
    rule.size, rule.depth, rule.node_count = top_info.size, top_info.depth, top_info.node_count + 1
    gap = 0  # the index in `gap_nodes` of the next gap to try
    while gap < len(gap_nodes) or len(stack) > 1:
        rule = stack[len(stack) - 1]
        if gap == len(gap_nodes):  # backtrack: open the gap that was filled last
            gap_nodes.resize(rule.gaps_before)
            gap_nodes[rule.filled_gap] = ~gap_nodes[rule.filled_gap]
            gap = rule.filled_gap + 1
            stack.resize(len(stack) - 1)
            continue
        number = gap_nodes[gap]
        filler = extractor.node_info[number]
        size = rule.size + filler.size
        depth = max(rule.depth, filler.level - top_info.level + filler.depth)
        node_count = rule.node_count + filler.node_count
        if (
            size <= extractor.max_size
            and depth <= extractor.max_depth
            and node_count <= extractor.max_nodes
        ):
            larger = stack.new()
            larger.filled_gap, larger.gaps_before = gap, len(gap_nodes)
            larger.size, larger.depth, larger.node_count = size, depth, node_count
            gap_nodes[gap] = ~number
            _list_gaps(extractor, number)
            _emit_within_scope(extractor, top)
        gap += 1


@entry
def extract_ghkm(extractor: GhkmExtractor, first_pair: int, end_pair: int) -> None:
    """Extract a run of sentence pairs into the shard, skipping pairs without a tree or links."""
    end_rows(extractor.shard.spelled)  # each call starts with it empty; this opens its first row
    link_starts = extractor.shard.bitext.link_starts
    for pair in range(first_pair, end_pair):
        extractor.root = extractor.tree_starts[pair]
        node_count = extractor.tree_starts[pair + 1] - extractor.root
        if node_count == 0 or link_starts[pair] == link_starts[pair + 1]:
            continue
        load_pair(extractor.shard, pair)
        extractor.node_info.resize(node_count)
        _find_source_spans(extractor)
        _attach_unaligned_words(extractor)
        _mark_frontier_nodes(extractor)
        # A node's composed rules need the measures of the nodes below it, so those go first.
        for number in range(node_count - 1, -1, -1):
            if extractor.node_info[number].is_frontier:
                _emit_rules_of(extractor, number)
        tally_emitted(extractor.shard)
