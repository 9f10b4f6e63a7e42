"""GHKM extraction (Galley et al. 2004, 2006), with the limits of Moses' extract-ghkm.

A *frontier* node's source span is linked to nothing outside the node. A minimal rule reaches
from one down to the next ones, which are its gaps; a composed rule fills some of those with
their own rules. Without unary rules, a node with its parent's source span is no frontier node
(Chung, Fang & Gildea 2011, section 2.1).
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, part, record, scratch, vector
from scfgjit.extraction.shard import Shard, add_gap, emit, end_rows, load_pair
from scfgjit.extraction.trees import NODE

_NOWHERE = 1 << 20

# `size` counts a minimal rule's inner nodes but the preterminals, `depth` the longest chain of
# them, and `node_count` all its nodes below the root. As in Moses, a preterminal that a source
# word without a link is attached to counts as an inner node.
_MARKS = record(
    low="i4", high="i4", level="i4", is_frontier="i4", has_attached="i4",
    size="i4", depth="i4", node_count="i4",
)  # fmt: skip
# A composed rule: the last gap that was filled, the number of gaps listed before, and its measures.
_COMPOSITION = record(filled="i4", listed="i4", size="i4", depth="i4", node_count="i4")


class GhkmExtractor(Struct):
    shard = part(Shard)
    tree_starts = vector(np.int64)
    nodes = vector(NODE)
    allow_unary: int
    max_size: int  # these three bind only composed rules
    max_depth: int
    max_nodes: int
    max_scope: int
    root: int  # of the current tree
    marks = scratch(_MARKS, 1 << 10)
    listed = scratch(np.int32, 1 << 10)  # the current rule's gaps; ~node for one that is filled
    compositions = scratch(_COMPOSITION, 1 << 10)


@kernel
def _lowest_node_over(extractor: GhkmExtractor, low: int, high: int) -> int:
    lowest = 0
    for number in range(len(extractor.marks)):
        node = extractor.nodes[extractor.root + number]
        if node.start <= low and high <= node.end:
            lowest = number
    return lowest


@kernel
def _attach(extractor: GhkmExtractor, position: int, number: int) -> None:
    extractor.marks[number].has_attached = 1
    while number != NONE:
        marks = extractor.marks[number]
        marks.low, marks.high = min(marks.low, position), max(marks.high, position + 1)
        number = extractor.nodes[extractor.root + number].parent


@inline
def _find_source_spans(extractor: GhkmExtractor) -> None:
    sources, targets = extractor.shard.source_words, extractor.shard.target_words
    for number in range(len(extractor.marks)):
        node, marks = extractor.nodes[extractor.root + number], extractor.marks[number]
        marks.low, marks.high, marks.has_attached = _NOWHERE, 0, 0
        marks.level = 0 if number == 0 else extractor.marks[node.parent].level + 1
        for at in range(node.start, node.end):
            marks.low, marks.high = (
                min(marks.low, targets[at].low),
                max(marks.high, targets[at].high),
            )
    # A word without a link goes to the lowest node over the links of its two linked neighbours.
    left = NONE
    for position in range(len(sources)):
        right = position
        while right < len(sources) and not sources[right].high:
            right += 1
        if right == position:
            left = position
        elif left == NONE or right == len(sources):
            _attach(extractor, position, 0)
        else:
            low, high = (
                min(sources[left].low, sources[right].low),
                max(sources[left].high, sources[right].high),
            )
            _attach(extractor, position, _lowest_node_over(extractor, low, high))


@inline
def _find_frontier(extractor: GhkmExtractor) -> None:
    sources = extractor.shard.source_words
    for number in range(len(extractor.marks)):
        node, marks = extractor.nodes[extractor.root + number], extractor.marks[number]
        is_frontier = marks.low < marks.high
        for at in range(marks.low, marks.high):
            if sources[at].high and (sources[at].low < node.start or sources[at].high > node.end):
                is_frontier = False
        if number > 0 and not extractor.allow_unary:
            parent = extractor.marks[node.parent]
            is_frontier &= parent.low != marks.low or parent.high != marks.high
        marks.is_frontier = is_frontier


@kernel
def _list_gaps(extractor: GhkmExtractor, top: int) -> None:
    """List the gaps of a frontier node's minimal rule, and measure that rule."""
    marks = extractor.marks[top]
    marks.size = marks.depth = 0
    marks.node_count = -1
    number, end = top, extractor.nodes[extractor.root + top].end_node
    while number < end:
        end_node = extractor.nodes[extractor.root + number].end_node
        marks.node_count += 1
        if number > top and extractor.marks[number].is_frontier:
            extractor.listed.append(number)
            number = end_node
            continue
        if end_node > number + 1 or extractor.marks[number].has_attached:
            marks.size += 1
            marks.depth = max(marks.depth, extractor.marks[number].level - marks.level + 1)
        number += 1


@kernel
def _emit_within_scope(extractor: GhkmExtractor, top: int) -> None:
    shard, whole, gaps = extractor.shard, extractor.marks[top], extractor.shard.gaps
    gaps.resize(0)
    for at in range(len(extractor.listed)):
        if extractor.listed[at] >= 0:
            node, marks = (
                extractor.nodes[extractor.root + extractor.listed[at]],
                extractor.marks[extractor.listed[at]],
            )
            add_gap(shard, node.label, marks.low, marks.high, node.start, node.end)
    scope = 0
    for at in range(len(gaps)):
        scope += (gaps[at].start == whole.low) + (gaps[at].end == whole.high)
        for other in range(len(gaps)):
            scope += gaps[at].end == gaps[other].start
    if scope <= extractor.max_scope:
        node = extractor.nodes[extractor.root + top]
        number = emit(shard, node.label, whole.low, whole.high, node.start, node.end)
        if number != NONE:
            shard.tally.rows[number].count += 1.0


@inline
def _emit_rules_of(extractor: GhkmExtractor, top: int) -> None:
    """Fill listed gaps in the order of the list, depth first, so that no rule comes twice."""
    listed, stack, whole = extractor.listed, extractor.compositions, extractor.marks[top]
    listed.resize(0)
    _list_gaps(extractor, top)
    _emit_within_scope(extractor, top)
    stack.resize(0)
    rule = stack.new()
    rule.size, rule.depth, rule.node_count = whole.size, whole.depth, whole.node_count + 1
    at = 0
    while at < len(listed) or len(stack) > 1:
        rule = stack[len(stack) - 1]
        if at == len(listed):
            listed.resize(rule.listed)
            listed[rule.filled] = ~listed[rule.filled]
            at = rule.filled + 1
            stack.resize(len(stack) - 1)
            continue
        number, filler = listed[at], extractor.marks[listed[at]]
        size, node_count = rule.size + filler.size, rule.node_count + filler.node_count
        depth = max(rule.depth, filler.level - whole.level + filler.depth)
        if (
            size <= extractor.max_size
            and depth <= extractor.max_depth
            and node_count <= extractor.max_nodes
        ):
            larger = stack.new()
            larger.filled, larger.listed = at, len(listed)
            larger.size, larger.depth, larger.node_count = size, depth, node_count
            listed[at] = ~number
            _list_gaps(extractor, number)
            _emit_within_scope(extractor, top)
        at += 1


@entry
def extract_ghkm(extractor: GhkmExtractor, first_pair: int, end_pair: int) -> None:
    end_rows(extractor.shard.found)
    for pair in range(first_pair, end_pair):
        extractor.root = extractor.tree_starts[pair]
        count = extractor.tree_starts[pair + 1] - extractor.root
        links = extractor.shard.bitext.link_starts
        if count == 0 or links[pair] == links[pair + 1]:
            continue
        load_pair(extractor.shard, pair)
        extractor.marks.resize(count)
        _find_source_spans(extractor)
        _find_frontier(extractor)
        for backwards in range(count):  # a node's rules need the measures of those below it
            if extractor.marks[count - 1 - backwards].is_frontier:
                _emit_rules_of(extractor, count - 1 - backwards)
